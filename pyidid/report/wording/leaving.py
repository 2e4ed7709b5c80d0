"""Which effect a fit estimates, and what it did about those who stopped or dropped out."""

from pyidid.data.cohort.cohort import DROPOUT, STOPPING, Cohort
from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics.leaving import leaving_table
from pyidid.nuisance.plan import uses_history
from pyidid.report.tables.formats import number

ON_TREATMENT = "These are the effects had everyone stayed on the treatment that they started."


def joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def which_effect(cohort: Cohort) -> list[str]:
    """For beside the advice. Nothing is said of stopping where the caller said nothing of it."""
    return [ON_TREATMENT] if cohort.as_started else []


def depends_on(analysis: Analysis, way: int) -> str:
    """What the model of one way of leaving was given."""
    cohort, scored = analysis.cohort, analysis.scored
    given = ["the treatment", *(["the instrument's cell"] if cohort.cells.has_instrument else [])]
    given += ["the baseline covariates"] if cohort.terms.names or cohort.codes.names else []
    later = [f"the {cohort.naming.events} so far"] if cohort.events else []
    later += [f"the latest {joined([*map(cohort.naming.column, cohort.updates.names)])}"] if cohort.updates else []
    if way in scored.follows_history:
        return joined([*given, *later])
    if later and uses_history(cohort, scored.learners):
        return f"{joined(given)}, since it showed no sign of following {' or '.join(later)}"
    return joined(given)


def stopping_assumption(analysis: Analysis) -> str:
    if analysis.cohort.as_started is None:
        return ""
    unprotected = "The instrument" if analysis.scores.design.instrumented else "Randomisation"
    unprotected = unprotected if analysis.scores.design.name not in ("none", "ignored") else "The design"
    return (
        f"Follow-up was censored at stopping, and those who stayed were weighted to stand for those who stopped. "
        f"Stopping is taken to depend only on {depends_on(analysis, STOPPING)}. {unprotected} does not protect against "
        "unmeasured reasons for stopping."
    )


def dropout_assumption(analysis: Analysis) -> str:
    """Empty where nobody dropped out."""
    follow_up, t = analysis.cohort.follow_up, analysis.scores.t
    if follow_up is None or t is None or not ((follow_up.way == DROPOUT) & (follow_up.time < t)).any():
        return ""
    return f"Dropout is taken to depend only on {depends_on(analysis, DROPOUT)}."


def who_stopped(analysis: Analysis) -> str:
    cohort, said = analysis.cohort, []
    for name, (_, row) in zip(cohort.arm_names, leaving_table(cohort, analysis.scores).iterrows()):
        why = [
            f"{str(key).removeprefix('stopped: ')} {count:,.0f}"
            for key, count in row.filter(like="stopped: ").items()
            if count
        ]
        when = f", at a median of {cohort.naming.time(row['median_time_to_stop'])}" if row["stopped"] else ""
        said.append(
            f"{name}: {row['stopped']:,.0f} of {row['subjects']:,.0f}{when}{f' ({joined(why)})' if why else ''}; "
            f"largest weight {number(row['largest_weight'], 2)}."
        )
    return " ".join(said)
