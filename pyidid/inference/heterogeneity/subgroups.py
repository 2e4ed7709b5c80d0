"""Effects within groups of subjects: those of a column, and a tree's leaves. See docs/methods.md."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import Array, ratio
from pyidid.data.reading import columns
from pyidid.data.reading.table import column, is_missing, meant
from pyidid.errors import InputError
from pyidid.estimate import Estimate, with_interval
from pyidid.inference.analysis import Analysis
from pyidid.inference.effective_size import LEAST_EXPECTED, affected, expected_on_thinner_side
from pyidid.joint import wald_p_value, welch_p_value
from pyidid.rules import tree
from pyidid.scores.outcome import Outcome

MOST_NUMBERS = 10
_MOST_GROUPS = 100
_LEAST_SUBJECTS = 30
_LEAST_CLUSTERS = 5
_LEAST_DF = 2
_MUCH_FEWER = 0.5
NO_NUMBER = Estimate(np.nan, np.nan, np.nan, np.nan)


def own_name(analysis: Analysis, name: str) -> str:
    """In the table's own case."""
    return (meant(name, analysis.cohort.table.columns) if isinstance(name, str) else None) or name


def baseline_column(analysis: Analysis, name: str) -> pd.Series:
    cohort = analysis.cohort
    values = column(cohort.table, name, "the grouping")
    if name in cohort.after_baseline and (
        name == cohort.treatment.name or name not in [f.name for f in cohort.cells.factors]
    ):
        raise InputError(f"{name!r} is not fixed before treatment, so effects within it mean nothing. Choose another.")
    return values


def outside_note(analysis: Analysis, name: str) -> str | None:
    if analysis.cohort.adjusts_for(name):
        return None
    if name in analysis.cohort.after_baseline:
        return f"{name!r} is part of the design, which takes the effect to be the same at each of its values."
    cells = analysis.cohort.cells
    design = "the instrument, the period" if cells.has_periods else "the instrument"
    related = f"{design}, the first stage" if cells.has_instrument else "treatment"
    return (
        f"{name!r} is not in the formula, so this also assumes that it is fixed at baseline and that, given the "
        f"covariates, it is unrelated to {related} and censoring. Adding it to the formula lifts the second part."
    )


def groups_of(values: pd.Series, coded: bool = False) -> tuple[Array, list]:
    """Each subject's group, and the groups. Numbers with many values are cut at their quartiles."""
    missing = is_missing(values)
    known = values[~missing]
    if (
        not coded
        and not isinstance(known.dtype, pd.CategoricalDtype)
        and known.dtype.kind in "iuf"
        and known.nunique() > MOST_NUMBERS
    ):
        cuts = np.unique([float(f"{cut:.3g}") for cut in np.quantile(known, [0.25, 0.5, 0.75])])
        cuts = cuts if len(cuts) == 3 else np.unique(np.quantile(known, [0.25, 0.5, 0.75], method="lower"))
        ranges = zip([-np.inf, *cuts], [*cuts, np.inf])
        held, codes = np.unique(np.searchsorted(cuts, known), return_inverse=True)
        names = list(np.array([tree.phrase("", *ends, binary=False).strip() for ends in ranges], dtype=object)[held])
    else:
        codes, names = columns.distinct(known)
        names = [int(name) if isinstance(name, float) and name.is_integer() else name for name in names]
    if len(names) > _MOST_GROUPS:
        raise InputError(f"{values.name!r} has {len(names):,} values, past the limit of {_MOST_GROUPS}. Group them.")
    group = np.full(len(values), len(names))
    group[~missing] = codes
    return group, [*names, "missing"] if missing.any() else names


def _obstacle(analysis: Analysis, rows: Array) -> str:
    """Why the group gets no number, if it gets none."""
    if len(rows) < _LEAST_SUBJECTS:
        return "too few subjects"
    if reason := analysis.scores.design.why_not_within(analysis.scores.first_stage, rows):
        return reason
    sampling = analysis.cohort.sampling.take(rows)
    return "too few clusters" if sampling.units < _LEAST_CLUSTERS or sampling.df < _LEAST_DF else ""


def obstacles(analysis: Analysis, rows: Array) -> dict[str, str]:
    """For each outcome, why the group gets no number; empty where it gets one."""
    cohort, scores, shared = analysis.cohort, analysis.scores, _obstacle(analysis, rows)
    found = {}
    counted = cohort.follow_up and cohort.endpoint.has_count
    for term, noun in zip(analysis.outcomes(), ("events" if counted else "with the outcome", "deaths")):
        expected = expected_on_thinner_side(cohort, scores, rows, affected(cohort, scores.t, noun == "deaths"))
        found[term] = shared or (f"too few {noun}" if expected < LEAST_EXPECTED else "")
    return found


def _unlike_the_models(analysis: Analysis, rows: Array) -> bool:
    """Whether the group's cells or uptake are clearly not what the models, which never saw its column, expect."""
    cohort, first_stage = analysis.cohort, analysis.scores.uptake
    signs = first_stage.usual_signs[cohort.cells.code] / first_stage.propensity
    residuals = (
        signs[rows],
        (first_stage.inverse * first_stage.contrast)[rows]
        - analysis.mean(first_stage.inverse * first_stage.contrast).estimate,
    )
    return any(
        cohort.sampling.take(rows).estimate(values).p_value < 0.001 for values in residuals if np.ptp(values) > 1e-9
    )


def mean_terms(analysis: Analysis, outcome: Outcome, members: Array) -> Array:
    """Terms whose mean is the members' effect, and whose spread gives its error."""
    scores, share = outcome.effect(members), analysis.cohort.sampling.mean(members)
    mean = analysis.cohort.sampling.mean(scores * members) / share
    return mean + members * (scores - mean) / share


def _interaction(analysis: Analysis, outcome: Outcome, group: Array, usable: list[int]) -> float:
    if len(usable) < 2:
        return np.nan
    sampling, terms = (
        analysis.cohort.sampling,
        np.column_stack([mean_terms(analysis, outcome, group == k) for k in usable]),
    )
    means, errors = sampling.weighted(terms).mean(axis=0), sampling.errors(terms)
    own = [sampling.take(np.flatnonzero(group == k)) for k in usable]
    if (df := np.array([each.df for each in own])).min() >= _MUCH_FEWER * sampling.df:
        return wald_p_value(means[1:] - means[0], errors[:, 1:] - errors[:, :1], sampling.df)
    # Each group's error is then as uncertain as its own few units make it.
    spreads = np.array([each.standard_error(outcome.effect(group == k)[group == k]) for k, each in zip(usable, own)])
    return welch_p_value(means, errors * ratio(spreads, np.linalg.norm(errors, axis=0)), df)


def subgroup_table(analysis: Analysis, by: str) -> pd.DataFrame:
    group, names = groups_of(baseline_column(analysis, by), by in analysis.cohort.terms.categories)
    members = [np.flatnonzero(group == k) for k in range(len(names))]
    hindered, outcomes = [obstacles(analysis, rows) for rows in members], analysis.outcomes()
    p_values = {
        term: _interaction(analysis, outcome, group, [k for k, found in enumerate(hindered) if not found[term]])
        for term, outcome in outcomes.items()
    }
    outside = not analysis.cohort.adjusts_for(by) and by not in analysis.cohort.after_baseline
    table: list[dict[str, Any]] = []
    for name, rows, found in zip(names, members, hindered):
        suspect = outside and not found["effect"] and _unlike_the_models(analysis, rows)
        for term, outcome in outcomes.items():
            own = analysis.cohort.sampling.take(rows)
            skew = outcome.group_skew(own, rows)
            estimate = NO_NUMBER if found[term] else own.estimate(outcome.effect(rows)[rows], skew)
            note = found[term] or (f"may be biased: add {by} to the formula" if suspect else "")
            row = {"group": name, "n": len(rows), "term": term} | asdict(estimate)
            table.append(row | {"p_interaction": p_values[term], "note": note})
    return pd.DataFrame(table)


def leaf_table(analysis: Analysis, pair: Analysis | None = None) -> pd.DataFrame:
    """Each leaf's effects among the people whom trees that never saw them put in the most similar leaf.

    With several treatments they are the effects of `pair`, one of `analysis.pairs`.
    """
    pair = pair or analysis
    model, matrix, sampling = analysis.choice.learned, analysis.question.matrix, analysis.cohort.sampling
    if not isinstance(model, tree.Split):
        raise InputError('Name a column, as in subgroups("sex"). Without one it gives the leaves of a tree.')
    leaf, count = tree.leaf_numbers(model, matrix), len(list(tree.leaves(model)))
    repeats, searches = len(analysis.held_out.decisions), analysis.held_out.searches
    stand_ins = np.zeros((repeats, count, len(leaf)), dtype=bool)
    for position, (test, other) in enumerate(searches):
        theirs = tree.leaf_numbers(other if isinstance(other, tree.Split) else tree.Leaf(True), matrix)
        shared = np.bincount(leaf * 8 + theirs, minlength=8 * count).reshape(count, 8)
        overlap = shared / (shared.sum(axis=1, keepdims=True) + shared.sum(axis=0) - shared)
        stand_ins[position * repeats // len(searches)][:, test] = theirs[test] == overlap.argmax(axis=1)[:, None]
    table = []
    for k, name in enumerate(
        tree.conditions(model, [*map(analysis.cohort.naming.term, analysis.question.terms.names)])
    ):
        rows = np.flatnonzero(leaf == k)
        found, in_leaf = obstacles(pair, rows), sampling.take(rows)
        for term, outcome in pair.outcomes().items():
            estimate, note = NO_NUMBER, found[term] or ("" if stand_ins[:, k].any(axis=1).all() else "too few subjects")
            if not note:
                own, held_out = (
                    mean_terms(analysis, outcome, leaf == k),
                    [mean_terms(analysis, outcome, row) for row in stand_ins[:, k]],
                )
                variances = [
                    sampling.standard_error(terms) ** 2 + sampling.standard_error(terms - own) ** 2
                    for terms in held_out
                ]
                estimate = with_interval(
                    float(np.mean([*map(sampling.mean, held_out)])),
                    np.sqrt(np.mean(variances)),
                    in_leaf.df,
                    outcome.group_skew(in_leaf, rows),
                )
            table.append({"group": name, "n": int((leaf == k).sum()), "term": term} | asdict(estimate) | {"note": note})
    return pd.DataFrame(table)
