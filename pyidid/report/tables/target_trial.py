"""The trial that would answer the question, beside what this study did in its place."""

import pandas as pd

from pyidid.data.cohort.provenance import Provenance
from pyidid.inference.analysis import Analysis
from pyidid.report.figures.canvas import sentence
from pyidid.report.tables.formats import series
from pyidid.report.wording import study
from pyidid.report.wording.designs import design_words
from pyidid.report.wording.leaving import effect_words, leaving_words
from pyidid.report.wording.policies import reference_name
from pyidid.report.writers.document import for_authors


def _assigned(analysis: Analysis) -> str:
    words = design_words(analysis.scores.design)
    if analysis.cohort.propensity is not None:
        return "The same, with a known chance."
    if analysis.scores.design.instrumented:
        return f"In its place, {words.name}. That assumes that {words.main_assumption}."
    return f"We assumed that {words.main_assumption}."


def _follow_up(analysis: Analysis) -> tuple[str, str]:
    cohort, t = analysis.cohort, analysis.scores.t
    dropout = leaving_words(analysis).dropout
    if t is None:
        return for_authors("say when the outcome would be measured"), dropout
    return f"To {cohort.naming.time(t)}, or until {cohort.ending}, with nobody lost.", dropout


def target_trial(analysis: Analysis, origin: Provenance, people: str) -> pd.DataFrame:
    cohort, effect = analysis.cohort, effect_words(analysis)
    options = series(study.treatment_names(cohort), "or")
    eligible = "People who could take any of the treatments" + (
        ", and have not used one lately" if origin.washout else ""
    )
    codes = ["screened codes"] if cohort.codes.names else []
    adjusted = series([*map(cohort.naming.column, cohort.terms.variables), *codes])
    rows = {
        "Eligibility": (
            f"{eligible}. {for_authors('give the clinical criteria')}",
            f"{study.population(people, origin)} {study.washout(origin)}",
        ),
        "Treatment strategies": (
            effect.strategy.format(options),
            f"As recorded at time zero. {leaving_words(analysis).stopping}",
        ),
        "Assignment": ("At random.", _assigned(analysis)),
        "Time zero": ("The day of randomisation.", study.time_zero(cohort, origin)),
        "Follow-up": _follow_up(analysis),
        "Outcomes": (
            f"{sentence(study.outcome_words(analysis))}.",
            f"The same. {for_authors('say how well the data capture them')}",
        ),
        "Causal contrast": (effect.in_a_trial, effect.estimated),
        "Analysis": (
            f"Compare the arms, learn who should get which treatment, and judge that rule against "
            f"{reference_name(analysis)} in people who took no part in choosing it.",
            f"The same, adjusted for {adjusted}." if adjusted else "The same, with no covariates.",
        ),
    }
    return pd.DataFrame(rows.values(), list(rows), ["Target trial", "This study"])
