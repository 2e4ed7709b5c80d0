"""`Advice`: the verdict with its words and its rule, and the analysis of the policy that it advises."""

from dataclasses import replace
from typing import NamedTuple

from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.evidence import evidence_of, simple_policies
from pyidid.inference.decision.verdict import Verdict, decide
from pyidid.report.wording import conclusion
from pyidid.rules.reference import one_for_all, rule_terms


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
        arm = simple_policies(cohort)[verdict.choice]
        advised = analysis.of_fixed(*one_for_all(arm, cohort, rule_terms(cohort, "~ 1")[0]))
    headline, evidence = conclusion.sentences(analysis, verdict, rule_words or conclusion.rule_words(analysis))
    verdict = replace(verdict, headline=headline, evidence=evidence, rule=advised.rule)
    if verdict.choice not in ("rule", None):
        verdict = replace(verdict, choice="everyone" if cohort.many_arms else verdict.choice, arm=cohort.arms[arm])
    return Advice(verdict, advised)
