"""From the user's table and settings to a `Cohort`."""

from functools import partial
from typing import get_args

import numpy as np
import pandas as pd

from pyidid.arrays import Array, TableLike, independent_columns
from pyidid.data.cohort import flow
from pyidid.data.cohort.arms import OTHER, LeftOut, merged, read_arms
from pyidid.data.cohort.cells import Factor
from pyidid.data.cohort.cohort import Cohort
from pyidid.data.cohort.complete import complete_rows, refuse_one_sided
from pyidid.data.cohort.design import read_cells, unknown_order
from pyidid.data.cohort.later import with_later_records
from pyidid.data.cohort.layout import Layout, Missing
from pyidid.data.cohort.naming import Naming
from pyidid.data.cohort.propensity import known_propensity, propensity_columns
from pyidid.data.formula.codes import Codes, set_codes_aside
from pyidid.data.formula.parts import ModelFormula, check_formula, parse_formula
from pyidid.data.formula.terms import Terms
from pyidid.data.histories import follow_up, outcome
from pyidid.data.histories.endpoints import DaysLost, Endpoint, resolve_endpoint
from pyidid.data.histories.intervals import gaps_note
from pyidid.data.histories.landmarks import plain_outcome, read_histories
from pyidid.data.histories.marks import check_unit, read_marks
from pyidid.data.histories.outcome import OutcomeForm
from pyidid.data.histories.survival import with_surv
from pyidid.data.reading import adam, columns
from pyidid.data.reading.ages import warn_of_impossible_ages
from pyidid.data.reading.ids import read_ids, subject_ids
from pyidid.data.reading.table import as_frame, column, missing_rows, refuse_empty, refuse_missing
from pyidid.errors import InputError, check_choice, listing, plural
from pyidid.sampling import Sampling


def prepare_cohort(formula: str, data: TableLike, events: TableLike | None, layout: Layout) -> Cohort:
    check_choice("missing", layout.missing, get_args(Missing))
    check_formula(formula)
    frame = as_frame(data)
    layout = layout.spelt_as_in(frame.columns)
    formula, codes = set_codes_aside(formula, frame)
    parts, layout = with_surv(parse_formula(formula, frame.columns), frame, layout, events is not None)
    terms = Terms.read(parts.covariates, frame, layout.missing == "indicate")
    form = outcome.find_outcome(frame, parts, events is not None)
    endpoint = _checked_endpoint(layout, form)
    roles = _roles(frame, layout, parts, form)
    codes = tuple(name for name in codes if name not in terms.variables)
    for name in (*terms.variables, *codes):
        column(frame, name, "a covariate")
        if name in roles:
            raise InputError(f"{name!r} is {roles[name]}, so it cannot be a covariate too. Remove it from the terms.")
    groupings = [name for name in (layout.cluster, layout.folds) if name is not None]
    for name in groupings:
        column(frame, name, "cluster= or folds=")
    groupings += [str(column(frame, name, "propensity=").name) for name in propensity_columns(layout.propensity, frame)]
    ids = subject_ids(frame, layout.id, required=events is not None or layout.updates is not None)
    flags = [name for name in terms.variables if layout.missing != "indicate" and adam.is_bare_flag(frame[name])]
    frame = frame.assign(**{name: adam.as_covariate(frame[name]) for name in flags}) if flags else frame
    baseline = [] if layout.missing == "indicate" else [*terms.variables, *layout.also_used]
    arms = None
    if layout.arms is not None and layout.treatment is not None:
        arms = read_arms(frame[layout.treatment], layout.arms, layout.treated)
    compared = np.ones(len(frame), dtype=bool) if arms is None else arms.codes != OTHER
    kept, candidates = compared.copy(), frame if compared.all() else frame[compared]
    kept[compared], notes = complete_rows(candidates, [*roles, *baseline, *groupings, *codes], layout, form)
    steps = [("In the table", len(frame))]
    for reason, left in (("Another treatment", compared.sum()), ("Missing values", kept.sum())):
        steps += [(reason, int(left))] if left < steps[-1][1] else []
    weights = None if layout.weights is None else sampling_weights(frame, layout.weights)
    if weights is not None and (idle := kept & (weights == 0)).any():
        kept = kept & ~idle
        notes.append(f"Left out {plural(idle.sum(), 'row')} whose weight is 0.")
        steps.append(("A weight of 0", int(kept.sum())))
        refuse_empty(frame[kept])
    all_events = None
    if events is not None and layout.time is not None:
        times, marks = frame[layout.time], None
        if endpoint.column is not None:
            marks = partial(
                read_marks, name=endpoint.column, follow_up=times if isinstance(endpoint, DaysLost) else None
            )
        all_events, left_out = outcome.events_from_table(events, ids, times, layout.outside, marks)
        notes += left_out
    listed_ids, whole = ids, frame
    if not kept[compared].all():
        refuse_one_sided(candidates, kept[compared], layout)
    if not kept.all():
        frame, ids, all_events = frame[kept], ids[kept], all_events and all_events.of(kept)

    treatment = Factor("A", np.zeros(len(frame), dtype=np.int8), ("0", "1"))
    if arms is not None:
        treatment, notes = arms.factor(kept), [*arms.notes, *notes]
        treatment = merged(treatment, parts.instrument) if layout.merge_arms else treatment
    elif layout.treatment is not None:
        treatment = Factor(layout.treatment, *columns.treatment_codes(frame[layout.treatment], layout.treated))
    cells = read_cells(frame, parts, treatment)
    if len(cells.period.labels) > 2 and not cells.period.ordered:
        notes.append(f"Periods may be shown out of order, which changes no estimate. {unknown_order(cells.period)}")
    warn_of_impossible_ages(frame, terms.variables)
    others = LeftOut.of(whole, arms, kept, cells, terms, layout.cluster, weights) if arms else None
    terms, covariates = terms.fit(frame)
    redundant = np.delete(terms.names, independent_columns(covariates))
    if terms.indicated:
        gaps = missing_rows(frame, terms.indicated)[1]
        notes.append(f"Missing covariates have indicators ({gaps}). That assumes that a gap hides no confounding.")
    if len(redundant):
        notes.append(f"Constant, or determined by earlier terms, and so given no weight: {listing(redundant)}.")
    if layout.time is None:
        histories = plain_outcome(frame, form, layout)
    else:
        histories = read_histories(frame, form, all_events, layout, ids, cells)
    named = [*frame.columns, *filter(None, [endpoint.column])]
    naming = Naming.of(parts.outcome, layout.labels, _unit(frame, layout), named)
    if isinstance(endpoint, DaysLost) and histories.events:
        check_unit(endpoint.length, histories.events, naming.unit, max(filter(None, histories.counts)))
    cohort = Cohort(
        table=frame,
        terms=terms,
        covariates=covariates,
        codes=Codes.of(frame, codes),
        treatment=treatment,
        cells=cells,
        naming=naming,
        endpoint=endpoint,
        counts=histories.counts,
        single_count=form.kind == "count",
        follow_up=histories.follow_up,
        events=histories.events,
        fixed_horizon=histories.horizon,
        sampling=Sampling.of(
            len(frame),
            grouping(frame, layout.cluster, "cluster"),
            None if weights is None else weights[kept],
            cells.comparison_groups(clustered=layout.cluster is not None),
        ),
        given_folds=grouping(frame, layout.folds, "folds"),
        ids=ids,
        listed_ids=listed_ids,
        kept=kept,
        flow=flow.joined(flow.recorded(frame), steps),
        after_baseline=tuple(roles),
        notes=(*notes, *histories.notes, *gaps_note(frame), *endpoint.notes(naming.events)),
        propensity=known_propensity(frame, layout.propensity, cells, arms),
        left_out=others,
    )
    return with_later_records(cohort, layout, roles)


def _checked_endpoint(layout: Layout, form: OutcomeForm) -> Endpoint:
    endpoint = resolve_endpoint(layout.endpoint)
    if endpoint != Endpoint() and layout.time is None:
        raise InputError("A plain outcome is its own endpoint. Leave endpoint= out, or name the follow-up with time=.")
    if endpoint.column is not None and form.kind != "table":
        raise InputError(
            f"This endpoint reads {endpoint.column!r} from a table with a row per event. Pass that table as events=."
        )
    if endpoint.timed and form.kind not in ("table", "lists"):
        raise InputError(
            f"This endpoint needs the time of each event, but {form.columns[0]!r} gives only counts. Pass events= or "
            "a column of lists of times."
        )
    return endpoint


def _unit(frame: pd.DataFrame, layout: Layout) -> object:
    """As given, or as durations or `claims.follow_up` settle it."""
    if layout.time is None or not columns.is_duration(frame[layout.time]):
        return layout.unit or (frame.attrs.get("unit") if layout.time == "X" else None)
    if layout.unit not in (None, "days"):
        raise InputError(f"{layout.time!r} holds durations, which are counted in days. Leave unit= out.")
    return "days"


def _roles(frame: pd.DataFrame, layout: Layout, parts: ModelFormula, form: OutcomeForm) -> dict[str, str]:
    """Each column that has a fixed part to play, checked to exist and to play only one."""
    wanted = [(name, "the outcome", "") for name in form.columns]
    wanted += [
        (name, role, "") for name, role in ((parts.instrument, "the instrument"), (parts.period, "the period")) if name
    ]
    if layout.treatment is not None:
        wanted += [(layout.treatment, "the treatment", "Name it with treatment=.")]
    if layout.time is not None:
        wanted += [(layout.time, "the follow-up time", "Name it with time=, or pass time=None for a plain outcome.")]
    roles: dict[str, str] = {}
    for name, role, remedy in wanted:
        column(frame, name, role, remedy)
        if name in roles:
            raise InputError(f"{name!r} cannot be both {roles[name]} and {role}. Give each its own column.")
        roles[name] = role
    if layout.time is not None:
        roles = dict.fromkeys(follow_up.death_columns(frame, layout.death), "the record of death") | roles
    return roles


def sampling_weights(frame: pd.DataFrame, name: str) -> Array:
    values = column(frame, name, "weights=")
    refuse_missing(frame, [name], "Give every row a weight, or remove those rows.")
    weights = columns.numbers(values)
    if (weights < 0).any():
        raise InputError(
            f"The weight {name!r} is negative in {plural((weights < 0).sum(), 'row')}, such as {weights.min():g}. "
            "A sampling weight is 1 over the chance of being sampled: correct those rows."
        )
    if not weights.any():
        raise InputError(f"The weight {name!r} is 0 in every row. Give positive weights, or leave weights= out.")
    return weights


def grouping(frame: pd.DataFrame, name: str | None, role: str) -> Array | None:
    if name is None:
        return None
    groups = read_ids(frame[name])
    if len(groups.levels) < 2:
        raise InputError(f"{role}={name!r} has a single value. Give a column with at least two groups.")
    return groups.codes
