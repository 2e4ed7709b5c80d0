"""`Advice`: the verdict with its words and its rule, and the analysis of the policy that it advises."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.evidence import FOR_ALL, evidence_of
from pyidid.inference.decision.verdict import Verdict, decide
from pyidid.report.wording import conclusion
from pyidid.rules.line import Line
from pyidid.rules.reference import rule_terms
from pyidid.rules.rule import Rule
from pyidid.rules.sources import OnTerms


class Advice(NamedTuple):
    verdict: Verdict
    #: With the advised policy in the learned rule's place. Where no change is advised, that is the reference.
    analysis: Analysis


def advise(analysis: Analysis, doubted: bool, rule_words: str | None = None) -> Advice:
    verdict, cohort, question = decide(evidence_of(analysis), doubted), analysis.cohort, analysis.question
    if verdict.choice == "rule":
        advised = analysis
    elif verdict.choice is None:
        advised = analysis.of_fixed(question.reference, question.reference_decisions)
    else:
        chance = FOR_ALL[verdict.choice]
        rule = Rule(OnTerms(rule_terms(cohort, "~ 1")[0], Line.constant(bool(chance), 0)), cohort.arms)
        advised = analysis.of_fixed(rule, np.full(len(cohort), chance))
    headline, evidence = conclusion.sentences(analysis, verdict, rule_words or conclusion.rule_words(analysis))
    return Advice(replace(verdict, headline=headline, evidence=evidence, rule=advised.rule), advised)
