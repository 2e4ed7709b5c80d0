"""The functions that start an analysis."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pyidid.arguments import (
    Safety,
    SearchLike,
    check_smooth,
    default_method,
    read_safety,
    refuse_survival_settings,
    resolve_search,
)
from pyidid.arms_fit import fit_of
from pyidid.arrays import Array, Numbers, TableLike, Times, finite_values
from pyidid.data.cohort.cells import Trends
from pyidid.data.cohort.cohort import FollowUp
from pyidid.data.cohort.design import unknown_order
from pyidid.data.cohort.layout import Layout, Missing, Outside
from pyidid.data.cohort.prepare import grouping, prepare_cohort, sampling_weights
from pyidid.data.cohort.propensity import Propensity
from pyidid.data.formula.terms import Terms
from pyidid.data.histories import follow_up, outcome
from pyidid.data.histories.endpoints import EndpointLike
from pyidid.data.reading import columns
from pyidid.data.reading.ids import subject_ids
from pyidid.data.reading.labels import read_labels
from pyidid.data.reading.table import as_frame, calling, column, complete_column, refuse_empty
from pyidid.designs.choose import with_trends
from pyidid.errors import InputError, check_choice, check_flag, warn
from pyidid.fit import Fit
from pyidid.inference.analysis import Analysis, Question, recommended
from pyidid.inference.diagnostics.follow_up import follow_up_biases
from pyidid.inference.diagnostics.leaving import leaving_concerns
from pyidid.inference.diagnostics.left_out import left_out_concerns
from pyidid.inference.diagnostics.placebo import Placebo, placebo_test
from pyidid.inference.value.marginal import marginal_curves
from pyidid.nuisance.recipe import Recipe
from pyidid.nuisance.settings import METHODS, Control, LearnersLike, Method, checked_control
from pyidid.report.wording.concerns import concern_words
from pyidid.rules.reference import RuleLike, cohort_rule, columns_used, rule_terms, table_rule
from pyidid.rules.rule import Rule, numbered_columns
from pyidid.rules.sources import UNLABELLED
from pyidid.runtime import Runtime
from pyidid.sampling import Sampling
from pyidid.scores.scored import score_methods
from pyidid.search.arms import refuse_two_arm_settings
from pyidid.search.choose import Chooser
from pyidid.search.points import searched
from pyidid.search.problem import Constraint, Problem


def idid(
    formula: str,
    data: TableLike,
    *,
    t: Times | None = None,
    treatment: str = "A",
    treated: Hashable = None,
    time: str | None = "X",
    death: str | None = "delta",
    events: TableLike | None = None,
    id: str | None = "id",
    missing: Missing = "error",
    outside: Outside = "error",
    method: Method | None = None,
    reference: RuleLike | None = None,
    policy: str | None = None,
    learners: LearnersLike | None = None,
    search: SearchLike = "native",
    safety: Safety = "auto",
    maximize: bool = False,
    smooth: bool | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    folds: int | str = 5,
    seed: int = 0,
    n_jobs: int = -1,
    labels: Mapping[str, str] | None = None,
    unit: str | None = None,
    control: Control | None = None,
    propensity: Propensity | None = None,
    endpoint: EndpointLike = "count",
    trends: Trends | None = None,
    stopped: str | None = None,
    updates: TableLike | None = None,
    arms: Sequence[Hashable] | None = None,
) -> Fit:
    """Learn who should get the treatment, so that recurrent events fall and survival does not.

    Args:
        formula: `"outcome ~ covariates | instrument | period"`. Leave off the period for a plain instrument, and
            both for a trial or where nothing unmeasured confounds. Terms can run Python: treat it as code.
            For survival alone the outcome is `Surv(time, status)`, and the endpoint is the time lost.
        data: A pandas or polars table with a row per subject. It is never changed.
        t: When events and survival are counted, or a list of such landmarks (see `Fit.at`). By default the
            last landmark column, or else a well-supported time that the summary states.
        treatment: The treatment's column. With more than two levels it needs `arms`.
        treated: Which of its values counts as treated, where they are labels.
        time: The follow-up time's column. None means a plain uncensored outcome, with no constraint.
        death: The column that says who was seen to die, or a condition such as `"status == 2"`. None means
            that nobody died.
        events: A table with a row per event, with the id column and `time`.
        id: The subject's column.
        missing: `"error"`; `"drop"` to leave out, and count, the rows with any missing value; or `"indicate"`, which
            gives a missing covariate a typical value and an indicator, in `predict` too.
        outside: `"error"`, or `"drop"` to leave out, and count, the events of people who are not in `data`.
        method: `"aipw"`, `"aipw2"`, `"ipw1"`, `"ipw2"` or `"no_iv"`. By default `"aipw2"` with the default
            learners and event times, and otherwise `"aipw"`.
        reference: The rule to improve on: a `Behavioural`, column name, array, 0 or 1, function of a table,
            `Rule` or `Fit`. Probabilities are allowed. By default, logistic P(A = 1 | W) > 0.5.
        policy: The rule's own terms, as `"~ age + cfi"`. By default all covariates.
        learners: `"auto"`, `"parametric"`, `"reference"` or a `Learners`. By default `"auto"` for the augmented
            methods and `"parametric"` for the rest. `"forest"` is another name for `"auto"`.
        search: `"native"` for a line, `"tree"`, `"points"` for a card, or `"rgenoud"`; or their settings, a
            `NativeSearch`, `TreeSearch`, `PointsSearch` or `Rgenoud`.
        safety: A level such as 0.95. A rule is then kept only if a held-out test at that level shows that its
            survival meets the margin. None is the paper's constraint, on survival's estimate. `"auto"` is that with
            the paper's recipes. With the default learners it keeps the rule with the fewest events unless its
            survival is likely lower, and then withholds treatment from those whom it is predicted to kill.
        maximize: For a plain outcome such as earnings, where more is better, or a `Surv` whose event is good, such as
            discharge, where sooner is. A gain is then above 0.
        smooth: Search on a smoothed effect in place of the raw scores, which usually finds a better rule. Every
            interval stays on the raw scores. By default it is on with the default learners or a level of `safety`.
        cluster: A column, such as the provider, that folds, errors and resamples respect.
        weights: A column of sampling weights. Their scale changes nothing.
        folds: The number of cross-fitting folds, or a column of fold labels.
        seed: The same seed gives the same result with any `n_jobs`.
        n_jobs: The number of cores; -1 for all.
        labels: Your words for the outcome and for columns, as `{"N": "hospital stays", "cfi": "Frailty"}`. The
            summary, plots and reports use them.
        unit: The unit of time, such as `"days"`, for the same purpose.
        control: A `Control` with the horizon, floors and grids.
        propensity: In a trial, the known chance of treatment, as a number or a column. It is then not estimated,
            and the reference is by default to treat no one. With `arms` give one for each, in a list or a dict.
        endpoint: What the rule should lower by t: the mean `"count"`; the `"area"` under it; the `"time_lost"` to
            death; the `"rate"` while alive; a `Weighted` sum, such as of costs; or the `DaysLost` to stays and death.
        trends: Whether the instrument's groups and the periods add to the untreated mean, `"additive"`, or multiply
            it, `"ratio"`. Unset, the fit is additive, and gives no advice that would not also hold for ratios.
        stopped: A column with the time at which each person left the treatment that they started, blank if they never
            did. Effects are then those had everyone stayed on it, and `Fit.as_started` gives the others.
        updates: A table of the id, `time` and covariates measured during follow-up. Each value holds until the next.
            They enter only the models of stopping and dropout, and the forecasts for those who leave.
        arms: The treatment's levels to compare, from two to six, with the comparator first. People on any other level
            are left out, counted and checked. `reference` may then be a level. See `Fit.between`.

    Raises:
        InputError: With the cause and the remedy, for any data or setting that cannot be used.
    """
    control = checked_control(control)
    if method is not None:
        check_choice("method", method, METHODS)
    level, guard = read_safety(safety)
    models, constraint = Recipe.of(learners, method or "aipw"), Constraint(level)
    refuse_survival_settings(constraint, has_survival=time is not None and not maximize)
    check_flag("maximize", maximize)
    check_smooth(smooth)
    runtime, chosen_search = Runtime(seed, n_jobs, control.progress), resolve_search(search)
    with runtime.stage("data"):
        frame = as_frame(data)
        layout = Layout(
            treatment=treatment or "",
            treated=treated,
            time=time,
            death=death,
            id=id,
            cluster=cluster,
            weights=weights,
            folds=folds if isinstance(folds, str) else None,
            t=t,
            horizon=control.horizon,
            missing=missing,
            outside=outside,
            labels=labels,
            unit=unit,
            propensity=propensity,
            endpoint=endpoint,
            stopped=stopped,
            updates=updates,
            arms=arms,
            maximize=maximize,
            also_used=columns_used(frame, policy, reference, arms),
        )
        cohort = with_trends(prepare_cohort(formula, frame, events, layout), trends, models, method)
        question = Question(
            *rule_terms(cohort, policy),
            *cohort_rule(reference, cohort),
            chosen_search,
            constraint,
            maximize,
            smooth,
            guard,
            models.default,
        )
    if cohort.many_arms:
        refuse_two_arm_settings(chosen_search, constraint)
    used = method or default_method(cohort, models, chosen_search)
    scored = score_methods(cohort, (used,), models, folds, control, runtime, both_scales=True)[used]
    arguments: dict[str, object] = {"formula": formula, "treatment": treatment, "time": time, "death": time and death}
    settings = {
        "missing": missing,
        "method": used,
        "cluster": cluster,
        "weights": weights,
        "propensity": propensity,
        "endpoint": None if cohort.counts_events else endpoint,
        "trends": trends,
        "stopped": stopped,
        "arms": list(cohort.treatment.levels) or None,
        "folds": folds,
        "seed": seed,
    }
    fit = fit_of(
        Analysis(scored, cohort.landmarks[-1], question, runtime), arguments | settings | cohort.endpoint.arguments
    )
    for message in fit.diagnostics.warnings:
        warn(message)
    return fit


def learn_policy(
    covariates: TableLike | Array,
    count_scores: Numbers,
    survival_scores: Numbers | None = None,
    reference: RuleLike = 0,
    *,
    search: SearchLike = "native",
    safety: float | None = None,
    margin: float = 0.0,
    max_share: float = 1.0,
    seed: int = 0,
    n_jobs: int = -1,
) -> Rule:
    """The rule d with the least mean(count_scores·d) such that mean(survival_scores·(d − reference)) ≥ margin.

    If no feasible rule beats the reference, the reference is returned, and its `status` says why.

    Args:
        covariates: A table whose columns are the rule's terms, or an array.
        count_scores: Each row's effect score for the count, in the rows' order.
        survival_scores: The same for survival. None leaves survival unconstrained.
        reference: A column name, array, 0 or 1, function of a table, or rule. A column named here is not a term.
        search: As in `idid`.
        safety: A level such as 0.95, to constrain the lower end of survival's interval in sample. This is the search
            alone: unlike `idid`, it makes no held-out test, so the rule may pass by luck.
        margin: As in `Fit.relearn`.
        max_share: As in `Fit.relearn`.
        seed: As in `idid`.
        n_jobs: As in `idid`.
    """
    is_array = isinstance(covariates, np.ndarray | list)
    frame = numbered_columns(np.asarray(covariates)) if is_array else as_frame(covariates, "covariates")
    if not len(frame):
        raise InputError("covariates has no rows. Give a row for each subject.")

    def scores(values: Any, name: str) -> np.ndarray:
        if np.shape(values) != (len(frame),):
            raise InputError(
                f"{name} has shape {np.shape(values)}. Give one score for each of the {len(frame):,} rows."
            )
        return columns.numbers(pd.Series(values if isinstance(values, pd.Series) else np.asarray(values), name=name))

    constraint, runtime = Constraint(safety, margin, max_share), Runtime(seed, n_jobs)
    count = scores(count_scores, "count_scores")
    survival = np.zeros(len(frame)) if survival_scores is None else scores(survival_scores, "survival_scores")
    with runtime.stage("search"):
        named = [reference] if isinstance(reference, str) else []
        terms, matrix = Terms.of_columns(frame.drop(columns=named, errors="ignore")).fit(frame)
        reference_rule, decisions = table_rule(reference, frame, terms, UNLABELLED)
        problem = Problem(np.arange(len(frame)), count, survival, decisions, Sampling(len(frame)), constraint)
        solver, terms, matrix = searched(resolve_search(search), terms, matrix, frame)
        choice = Chooser(matrix, problem, solver)(runtime)
    if choice.found.caution:
        warn(choice.found.caution)
    return recommended(choice, terms, reference_rule)


def placebo(
    formula: str,
    data: TableLike,
    *,
    t: Times | None = None,
    treatment: str | None = "A",
    time: str | None = "X",
    death: str | None = "delta",
    events: TableLike | None = None,
    id: str | None = "id",
    missing: Missing = "error",
    outside: Outside = "error",
    learners: LearnersLike | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    folds: int | str = 5,
    seed: int = 0,
    n_jobs: int = -1,
    control: Control | None = None,
    endpoint: EndpointLike = "count",
    treated: Hashable = None,
    trends: Trends | None = None,
    stopped: str | None = None,
    updates: TableLike | None = None,
    arms: Sequence[Hashable] | None = None,
) -> Placebo:
    """Test that the instrument's groups share an outcome's trend where treatment cannot explain a difference.

    Give as the period two stretches of time before the change, or as the outcome a negative control.
    With no instrument it compares the two treatments. Each argument means what it does in `idid`, but `treatment`
    may be None or constant. The method is always `aipw`.
    """
    control = checked_control(control)
    runtime, frame = Runtime(seed, n_jobs, control.progress), as_frame(data)
    layout = Layout(
        treatment=None,
        time=time,
        death=death,
        id=id,
        cluster=cluster,
        weights=weights,
        folds=folds if isinstance(folds, str) else None,
        t=t,
        horizon=control.horizon,
        missing=missing,
        outside=outside,
        endpoint=endpoint,
        stopped=stopped,
        updates=updates,
    )
    if treatment is not None and arms is not None:
        layout = replace(layout, treatment=treatment, treated=treated, arms=arms, merge_arms=True)
    elif treatment is not None:
        given = column(frame, treatment, "the treatment", "Name it with treatment=, or pass treatment=None.")
        if len((found := read_labels(given)).levels) > 1:
            layout = replace(layout, treatment=treatment, treated=columns.two_levels(found, "treatment", treated)[1][1])
    with runtime.stage("data"):
        cohort = prepare_cohort(formula, frame, events, layout)
    models = Recipe.of(learners, "aipw")
    cohort = with_trends(replace(cohort, cells=replace(cohort.cells, by_rank=True)), trends, models, "aipw")
    if len(cohort.landmarks) > 1:
        raise InputError("A placebo test is made at one landmark. Give a single t.")
    if cohort.cells.has_periods and not cohort.cells.period.ordered:
        warn(
            f"The p-value holds, but the trend sets later periods against earlier. {unknown_order(cohort.cells.period)}"
        )
    scored = score_methods(cohort, ("aipw",), models, folds, control, runtime, both_scales=True)["aipw"]
    t = cohort.landmarks[0]
    biases = (
        *follow_up_biases(cohort, t, "aipw"),
        *left_out_concerns(cohort),
        *leaving_concerns(scored, scored.by_landmark[t]),
    )
    left_out = (note for note in cohort.notes if note.startswith(("Left out", "Dropped")))
    for message in (*left_out, *(concern_words(each, cohort) for each in biases)):
        warn(message)
    return placebo_test(scored)


def mean_count(
    data: TableLike,
    events: TableLike,
    *,
    by: str | None = None,
    times: Numbers | None = None,
    time: str = "X",
    death: str | None = "delta",
    id: str = "id",
    cluster: str | None = None,
    weights: str | None = None,
    outside: Outside = "error",
) -> pd.DataFrame:
    """The mean number of events over time, weighted for censoring and with death ending the count.

    This is Ghosh and Lin's estimator, with Kaplan–Meier survival beside it. It describes, and adjusts for no
    confounding.

    Args:
        data: A row per subject.
        events: A row per event, with the id column and `time`.
        by: A column to give curves by.
        times: Where to evaluate the curves. By default at every event and exit.
        time: As in `idid`.
        death: As in `idid`.
        id: As in `idid`.
        cluster: As in `idid`.
        weights: As in `idid`. A row whose weight is 0 is left out.
        outside: As in `idid`.

    Returns:
        A table with any `by`, then `time`, `followed`, `mean_count` and `survival`. The mean count's standard error
        and 95% interval are `se`, `lower` and `upper`, and survival's have the prefix `survival_`.
    """
    frame = calling(as_frame(data), by, cluster, weights, None if time == "X" else time)
    refuse_empty(frame)
    ids, raw_time = subject_ids(frame, id, required=True), complete_column(frame, time, "the follow-up time")
    asked = [] if times is None else finite_values("times", times).tolist()
    listed, notes = outcome.events_from_table(events, ids, raw_time, outside)
    ends, event_times, _ = follow_up.merge_rounding(columns.times(raw_time), listed.time, asked)
    listed, followed = (
        outcome.Events(listed.subject, event_times),
        FollowUp(ends, follow_up.read_death(frame, death)),
    )
    outcome.refuse_late_events(listed, ends, ids, time)
    for note in filter(None, [*notes, listed.repeats()]):
        warn(note)
    groups, names = (
        (np.zeros(len(frame)), [None]) if by is None else columns.distinct(complete_column(frame, by, "by="))
    )
    if cluster is not None:
        complete_column(frame, cluster, "cluster=")
    weight = np.ones(len(frame)) if weights is None else sampling_weights(frame, weights)
    sampling, tables = Sampling.of(len(frame), grouping(frame, cluster, "cluster"), weight), []
    for k, name in enumerate(names):
        if not (members := (groups == k) & (weight > 0)).any():
            raise InputError(f"The weight {weights!r} is 0 wherever {by!r} is {name!r}. Remove that group.")
        mine, their_events = followed.of(members), listed.of(members)
        table = marginal_curves(
            mine,
            their_events,
            np.array(asked) if asked else np.union1d(mine.time, their_events.time),
            sampling.take(np.flatnonzero(members)),
        )
        if by is not None:
            table.insert(0, by, name, allow_duplicates=True)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)
