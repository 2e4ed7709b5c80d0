"""Which effect a fit estimates, and what it did about those who stopped or dropped out."""

from typing import NamedTuple

from pyidid.data.cohort.cohort import DROPOUT, STOPPING, Cohort
from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics.leaving import leaving_table
from pyidid.nuisance.plan import uses_history
from pyidid.report.tables.formats import number, series
from pyidid.report.writers.document import for_authors

ON_TREATMENT = "These are the effects had everyone stayed on the treatment that they started."


class Effect(NamedTuple):
    #: What each arm is told to do, as in "Start {} at time zero."
    strategy: str
    #: What a trial would call it.
    in_a_trial: str
    estimated: str


class Leaving(NamedTuple):
    stopping: str
    dropout: str
    assumptions: tuple[str, ...] = ()


def effect_words(analysis: Analysis) -> Effect:
    if analysis.cohort.as_started:
        return Effect(
            "Start {} at time zero, and stay on it throughout follow-up.",
            "The per-protocol effect.",
            "We estimated the effect had everyone stayed on the treatment that they started, which corresponds to a "
            "per-protocol effect. The effect as started is given beside it.",
        )
    given = "started" if analysis.cohort.propensity is None else "assigned"
    return Effect(
        "Start {} at time zero. Later care, including stopping or switching, is left to usual practice.",
        "The intention-to-treat effect.",
        f"We estimated the effect of the treatment as {given}, whether or not it was continued, which corresponds to "
        "intention to treat.",
    )


def which_effect(cohort: Cohort) -> list[str]:
    """For beside the advice. Nothing is said of stopping where the caller said nothing of it."""
    return [ON_TREATMENT] if cohort.as_started else []


def depends_on(analysis: Analysis, way: int) -> str:
    """What the model of one way of leaving was given."""
    cohort, scored = analysis.cohort, analysis.scored
    given = [
        "the treatment",
        *("the instrument", "the period")[: cohort.cells.has_instrument + cohort.cells.has_periods],
    ]
    given += ["the baseline covariates"] if cohort.terms.names or cohort.codes.names else []
    later = [f"the {cohort.naming.events} so far"] if cohort.events else []
    later += [f"the latest {series([*map(cohort.naming.column, cohort.updates.names)])}"] if cohort.updates else []
    if way in scored.follows_history:
        return series([*given, *later])
    if later and uses_history(cohort, scored.learners):
        return f"{series(given)}, since it showed no sign of following {' or '.join(later)}"
    return series(given)


def _unprotected(analysis: Analysis) -> str:
    design = analysis.scores.design
    guard = "The instrument" if design.instrumented else "Randomisation" if design.name == "trial" else "The design"
    return f"{guard} does not protect against unmeasured reasons for stopping."


def stopping_assumption(analysis: Analysis) -> str:
    if analysis.cohort.as_started is None:
        return ""
    return (
        "Follow-up was censored at stopping, and those who stayed were weighted to stand for those who stopped. "
        f"Stopping is taken to depend only on {depends_on(analysis, STOPPING)}. {_unprotected(analysis)}"
    )


def _anyone_dropped_out(cohort: Cohort, by: float) -> bool:
    follow_up = cohort.follow_up
    return follow_up is not None and bool(((follow_up.way == DROPOUT) & (follow_up.time < by)).any())


def dropout_assumption(analysis: Analysis) -> str:
    """Empty where nobody dropped out."""
    if not _anyone_dropped_out(analysis.cohort, analysis.cohort.horizon(analysis.scores.t)):
        return ""
    return f"Dropout is taken to depend only on {depends_on(analysis, DROPOUT)}."


def leaving_words(analysis: Analysis) -> Leaving:
    """How stopping and dropout were handled, for a report's methods."""
    cohort, t = analysis.cohort, analysis.scores.t
    stopping = "Stopping or switching treatment played no part in the analysis."
    if cohort.follow_up is None:
        return Leaving(stopping, f"No allowance was made for dropout. {for_authors('say who lacked an outcome')}")
    stopping += f" {for_authors('confirm that follow-up in the data runs on after a person stops')}"
    assumed: tuple[str, ...] = ()
    if cohort.as_started:
        stopping = (
            "People were censored when they left their treatment, and we allowed for that with inverse probability "
            f"weights from a model of stopping, given {depends_on(analysis, STOPPING)}. "
            + for_authors("define stopping, with any grace period")
        )
        assumed = (f"Nothing unmeasured affects both stopping and the outcomes. {_unprotected(analysis)}",)
    if not _anyone_dropped_out(cohort, cohort.horizon(t)):
        while_on = " while on their treatment" if cohort.as_started else ""
        return Leaving(
            stopping, f"Nobody dropped out before {cohort.naming.time(cohort.horizon(t))}{while_on}.", assumed
        )
    return Leaving(
        stopping,
        "People who dropped out were censored, and we allowed for that with inverse probability of censoring weights, "
        f"given {depends_on(analysis, DROPOUT)}.",
        (*assumed, dropout_assumption(analysis)),
    )


def who_stopped(analysis: Analysis) -> str:
    cohort, said = analysis.cohort, []
    for name, (_, row) in zip(cohort.arm_names, leaving_table(cohort, analysis.scores).iterrows()):
        why = [
            f"{str(key).removeprefix('stopped: ')} {count:,.0f}"
            for key, count in row.filter(like="stopped: ").items()
            if count
        ]
        median = float(f"{row['median_time_to_stop']:.3g}")
        when = f", at a median of {cohort.naming.time(median)}" if row["stopped"] else ""
        said.append(
            f"{name}: {row['stopped']:,.0f} of {row['subjects']:,.0f}{when}{f' ({series(why)})' if why else ''}; "
            f"largest weight {number(row['largest_weight'], 2)}."
        )
    return " ".join(said)
