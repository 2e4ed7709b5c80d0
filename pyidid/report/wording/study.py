"""The study as its methods must state it: who, what, from when, which effect, and what was done about leaving.

Each sentence is of what the fit knows. The rest is marked for the authors, and never guessed.
"""

import numpy as np

from pyidid.data.cohort.cohort import Cohort
from pyidid.data.cohort.provenance import Provenance
from pyidid.data.histories.endpoints import NO_COMPETING_EVENT
from pyidid.errors import plural
from pyidid.inference.analysis import Analysis
from pyidid.report.tables.formats import series
from pyidid.report.wording.changes import survival_name
from pyidid.report.wording.leaving import effect_words, leaving_words
from pyidid.report.writers.document import for_authors


def treatment_names(cohort: Cohort) -> list[str]:
    """Of every arm, with the comparator last."""
    return [*cohort.arm_names[1:], cohort.arm_names[0]]


def death_words(analysis: Analysis) -> str:
    cohort, t = analysis.cohort, analysis.scores.t
    entered = for_authors("say how those who died were entered")
    if t is None:
        return f"The outcome was a single measurement, with no allowance for death. {entered}"
    if not cohort.has_survival:
        return f"Death was not a separate outcome. {NO_COMPETING_EVENT.format(cohort.ending)} {entered}"
    if cohort.ending != "death":
        return f"Follow-up ended at {cohort.ending}, and survival here means being free of that. {entered}"
    if not cohort.deaths(t):
        return f"No death was recorded before {cohort.naming.time(t)}."
    if cohort.tallies[t][0].at_death:
        return "Death was part of the outcome, and was not treated as censoring."
    alive = ", nor any more time alive" if analysis.is_rate else ""
    return (
        "Death was a competing event, and was not treated as censoring: people who died kept the events that they had, "
        f"and had no more{alive}. A treatment that shortens life can thus seem to help, so we estimated survival too."
    )


def outcome_words(analysis: Analysis) -> str:
    cohort, naming, t = analysis.cohort, analysis.cohort.naming, analysis.scores.t
    if t is None:
        return f"mean {naming.outcome}"
    words = cohort.words
    name = f"the mean number of {words.name}" if cohort.counts_events else words.name
    detail = f" ({words.detail})" if words.detail else ""
    return f"{name} {naming.over(t)}{detail}" + (
        f", and {survival_name(cohort)} to that time" if cohort.deaths(t) else ""
    )


def population(people: str, origin: Provenance) -> str:
    if origin.washout is None:
        return (
            f"We studied {people} people. {for_authors('give the source of the data, its dates, and who was eligible')}"
        )
    rest = for_authors("name the database and its dates, and give any other criteria")
    return f"We studied {people} {'new users' if origin.washout else 'users'} of the study drugs. {rest}"


def treatments(cohort: Cohort) -> str:
    *others, comparator = treatment_names(cohort)
    rest = for_authors("give the doses, and say how treatment was recorded")
    said = [f"We compared {series(others)} with {comparator}."]
    if cohort.paired:
        said.append(
            f"People who had {series(cohort.received_names[2:], 'or')} stayed in the analysis as "
            f"{'a group of their own' if cohort.cells.arms == 3 else 'groups of their own'}, and the effects are those "
            "in everybody, whichever treatment they had."
        )
    if cohort.left_out:
        said.append("People on any other treatment were left out.")
    return " ".join([*said, rest])


def time_zero(cohort: Cohort, origin: Provenance) -> str:
    if origin.washout is not None:
        check = for_authors("confirm that follow-up was counted from that day")
        return f"Time zero was the index date, the day of a person's first fill of a study drug. {check}"
    if cohort.propensity is not None:
        return f"Time zero: {for_authors('confirm that it was the day of randomisation')}"
    return (
        f"Time zero: {for_authors('say which day it was. Eligibility, treatment and follow-up should all start then')}"
    )


def washout(origin: Provenance) -> str:
    if origin.washout is None:
        return f"Washout: {for_authors('say how long people had been free of the treatments, if that was required')}"
    if not origin.washout:
        return "No washout was required, so some people may have used a study drug before their records begin."
    return (
        f"The washout was {plural(origin.washout, 'day')}: everyone had been enrolled for at least that long before "
        "the index date, with no fill of a study drug."
    )


def _chances(cohort: Cohort) -> str:
    chances = cohort.propensity
    if chances is None or np.ptp(chances, axis=0).any():
        return "a known chance for each person"
    if chances.ndim == 1:
        return f"a known chance of {chances[0]:.3g} for {cohort.arm_names[1]}"
    each = zip(chances[0], cohort.naming.arms(cohort.cells.group))
    return f"known chances of {series([f'{chance:.3g} for {name}' for chance, name in each])}"


def assignment(analysis: Analysis, origin: Provenance) -> str:
    """How people came by their treatment, and how any instrument was made."""
    cohort, cells, named = analysis.cohort, analysis.cohort.cells, analysis.cohort.naming.column
    if cohort.propensity is not None:
        return f"Treatment was randomised, with {_chances(cohort)}. {for_authors('say how, and who was blinded')}"
    if not analysis.scores.design.instrumented:
        return (
            "No instrument was used, so treatment was taken to be as good as random given the covariates, if any. "
            + for_authors("say whether it was randomised, and otherwise why nothing unmeasured confounds it")
        )
    said = f"The instrument was {named(cells.group.name)}, in {len(cells.group.labels)} groups."
    if made := origin.instrument:
        said += (
            f" Providers were grouped by the change in their share of prescribing from {made.first} to {made.last}. "
            f"Each needed at least {plural(made.records, 'patient')} in each of those two years, and only patients "
            f"from the years between were analysed. {for_authors('give the cut between the groups')}"
        )
    else:
        said += f" {for_authors('say how it was made, from what data, and why it should act only through treatment')}"
    if cells.has_periods:
        dates = for_authors("give the dates of each period")
        said += f" We compared the groups' trends over {len(cells.period.labels)} periods. {dates}"
    return said


def design_paragraphs(analysis: Analysis, origin: Provenance, people: str) -> dict[str, str]:
    """By their headings. `people` is their number, as it may be shown."""
    cohort, leaving, t = analysis.cohort, leaving_words(analysis), analysis.scores.t
    were = "outcomes were" if cohort.deaths(t) else "outcome was"
    longer = (
        f" Histories were followed to {cohort.naming.time(cohort.horizon(t))}." if t and cohort.horizon(t) > t else ""
    )
    defined = for_authors("say how it was defined and found" if t else "say how and when it was measured")
    return {
        "Population": population(people, origin),
        "Treatments": treatments(cohort),
        "Time zero and washout": f"{time_zero(cohort, origin)} {washout(origin)}",
        "Instrument" if analysis.scores.design.instrumented else "Assignment": assignment(analysis, origin),
        "Outcome": f"The {were} {outcome_words(analysis)}.{longer} {defined}",
        "Effect": effect_words(analysis).estimated,
        "Death, stopping and dropout": " ".join(
            filter(None, [death_words(analysis), leaving.stopping, leaving.dropout, origin.gaps])
        ),
    }
