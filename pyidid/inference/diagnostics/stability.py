"""How often a rule's decisions and signs recur in bootstrap resamples."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.errors import check_integer
from pyidid.inference.analysis import Analysis
from pyidid.rules.card import Card
from pyidid.rules.line import Line
from pyidid.rules.tree import Split, splits
from pyidid.runtime import Runtime
from pyidid.search.choose import Chooser


@dataclass(frozen=True, eq=False)
class Stability:
    """What recurs when the rule is learned again on resamples. It describes; it is not a confidence statement.

    Attributes:
        decisions: For each subject, the share of resamples that decide as the reported rule does.
        terms: For a line, each coefficient and the share of resamples with its sign. For a tree or a card, the
            share of resamples that use each term or column.
        kept_reference: The share of resamples in which the reference was recommended.
        resamples: Their number.
    """

    decisions: pd.Series
    terms: pd.DataFrame
    kept_reference: float
    resamples: int

    def __repr__(self) -> str:
        return (
            f"In {self.resamples} resamples a person's decision recurs {self.decisions.mean():.0%} of the time on "
            f"average,\nand at least 90% of the time for {(self.decisions >= 0.9).mean():.0%} of people.\n"
            f"The reference was kept in {self.kept_reference:.0%} of resamples.\n\n"
            + self.terms.to_string(float_format="{:.3g}".format)
        )


def _relearn(chooser: Chooser, reported: Array, runtime: Runtime) -> tuple[Array, object]:
    problem = chooser.problem
    choice = chooser(runtime, problem.take(*problem.sampling.resample(runtime.rng("resample"))), quick=True)
    return np.packbits(choice.decisions == reported), choice.learned


def stability(analysis: Analysis, resamples: int) -> Stability:
    check_integer("resamples", resamples, 2, 100_000)
    runtime, n, names = analysis.runtime, len(analysis.cohort), list(analysis.question.terms.names)
    tasks = [
        partial(_relearn, analysis.chooser, analysis.decisions, runtime.child("stability", k)) for k in range(resamples)
    ]
    with runtime.stage("stability"):
        agreements, models = zip(*runtime.run(tasks, "Resamples"))
    recurs = sum(np.unpackbits(bits, count=n).astype(np.int32) for bits in agreements) / resamples
    reported = analysis.choice.learned
    if isinstance(reported, Line):
        same = sum(np.sign(model.coef) == np.sign(reported.coef) for model in models if model is not None)
        terms = pd.DataFrame({"coef": reported.coef, "same_sign": same / resamples}, index=["Intercept", *names])
    elif reported is None:
        terms = pd.DataFrame(columns=["coef", "same_sign"], dtype=float)
    elif isinstance(reported, Card):
        read = [
            {item.column.gap_in or item.column.name for item in model.items}
            for model in models
            if isinstance(model, Card)
        ]
        variables = analysis.question.terms.variables
        terms = pd.DataFrame(
            {"used": [sum(name in each for each in read) / resamples for name in variables]}, variables
        )
    else:
        used = [{split.column for split in splits(model)} for model in models if isinstance(model, Split)]
        terms = pd.DataFrame(
            {"used": [sum(j in found for found in used) / resamples for j in range(len(names))]}, index=names
        )
    kept_reference = sum(model is None for model in models) / resamples
    return Stability(
        pd.Series(recurs, index=analysis.cohort.table.index, name="recurs"), terms, kept_reference, resamples
    )
