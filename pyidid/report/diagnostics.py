"""Checks on the design and on the nuisance fits."""

from functools import cached_property

import numpy as np
import pandas as pd

from pyidid.arrays import Array, ratio
from pyidid.estimate import Estimate
from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics.concern import Concern
from pyidid.inference.diagnostics.concerns import concerns, dfbetas
from pyidid.inference.diagnostics.leaving import leaving_table
from pyidid.report.wording.concerns import concern_words

_MOST_INFLUENTIAL = 10


def _figure(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 100 else f"{value:,.0f}"


class Diagnostics:
    """What to check before believing a fit. `fit.plot(kind)` draws each of these.

    Attributes:
        f_statistic: The first stage's robust F, clustered if the fit is. It is infinite with no instrument.
            With more than two treatments this and `first_stage` are of the one whose F is lowest.
        f_statistics: Each treatment's F against the comparator, conditional on any others.
        first_stage: The mean of δ_A(W). Where trends multiply, the uptake in it is weighted by the outcome.
        bounded: How many subjects each floor or clip touched.
        dropout: The share censored before t, by dropout or, with `stopped=`, by stopping.
        codes_kept: The screened codes that entered any model, the most used first.
        seconds: The time that each stage took.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        cohort, scores = analysis.cohort, analysis.scores
        with analysis.runtime.stage("diagnostics"):
            strengths = [pair.scores.design.strength(pair.scores.first_stage) for pair in analysis.pairs]
        weakest = analysis.pairs[int(np.argmin(strengths))]
        self.first_stage: Estimate = analysis.mean(weakest.scores.first_stage.score)
        self.f_statistic: float = min(strengths)
        self.f_statistics = pd.Series(strengths, pd.Index(cohort.arms[1:], name="arm"), name="f_statistic")
        self.bounded = pd.Series(scores.bounded, name="subjects", dtype="int64")
        self.dropout = float(1 - cohort.follow_up.complete(scores.t).mean()) if cohort.follow_up and scores.t else 0.0
        self.codes_kept = analysis.scored.screening.kept if analysis.scored.screening else ()
        self.seconds = analysis.runtime.seconds

    def _for_each_arm(self, table: str) -> pd.DataFrame:
        tables = {pair.cohort.arms[1]: getattr(Diagnostics(pair), table) for pair in self._analysis.pairs}
        return pd.concat(tables, names=["arm"])

    @cached_property
    def cells(self) -> pd.DataFrame:
        """For each cell of the design: its size, share treated, mean observed outcome and number followed to t."""
        cohort, t = self._analysis.cohort, self._analysis.scores.t
        cell = cohort.cells.code
        shares = (
            {f"share: {name}": arm for arm, name in enumerate(cohort.arms)}
            if cohort.many_arms
            else {"share_treated": 1}
        )
        table = {
            "subjects": np.bincount(cell),
            **{name: cohort.sampling.means_by(cell, cohort.treatment.codes == arm) for name, arm in shares.items()},
            "mean_outcome": cohort.sampling.means_by(cell, cohort.counts[t]),
        }
        if cohort.follow_up and t:
            table["followed_to_t"] = np.bincount(cell[cohort.follow_up.time >= t], minlength=len(cohort.cells))
        return pd.DataFrame(table, index=cohort.cells.index)

    @cached_property
    def leaving(self) -> pd.DataFrame:
        """For each treatment: who stopped before t, when and why, who dropped out or died, and the weights' size.

        The weights are those of the complete histories, and `effective_size` is Kish's number of them.
        """
        return leaving_table(self._analysis.cohort, self._analysis.scores)

    @cached_property
    def balance(self) -> pd.DataFrame:
        """Each term's standardised differences: by treatment, and across cells with and without weights 1/π."""
        if self._analysis.cohort.many_arms:
            return self._for_each_arm("balance")
        cohort, first_stage = self._analysis.cohort, self._analysis.scores.first_stage
        sampled, cell = cohort.sampling.weight, cohort.cells.code

        def differences(values: Array) -> list:
            values = values - cohort.sampling.mean(values)
            values = ratio(values, np.sqrt(cohort.sampling.mean(values**2)))
            return [
                np.bincount(group, weight * values) / np.bincount(group, weight) @ signs
                for group, weight, signs in (
                    (cohort.treatment.codes, sampled, np.r_[-1, 1, np.zeros(cohort.cells.arms - 2)]),
                    (cell, sampled, first_stage.usual_signs),
                    (cell, sampled / first_stage.propensity, first_stage.usual_signs),
                )
            ]

        return pd.DataFrame(
            [differences(values) for values in cohort.covariates.T],
            columns=["by_treatment", "cells_unweighted", "cells_weighted"],
            index=pd.Index(cohort.terms.names, name="term"),
            dtype=float,
        )

    @cached_property
    def influential(self) -> pd.DataFrame:
        """The ten subjects whose scores move the average effect most, with that move in standard errors."""
        if (analysis := self._analysis).cohort.many_arms:
            return self._for_each_arm("influential")
        scores = analysis.scores
        influence = dfbetas(analysis)
        rows = np.argsort(-np.abs(influence), kind="stable")[:_MOST_INFLUENTIAL]
        return pd.DataFrame(
            {
                "outcome": analysis.cohort.seen(scores.t)[rows],
                "score": scores.objective.score[rows],
                "pull_in_se": influence[rows],
                "joint_probability": scores.first_stage.propensity[rows],
                "first_stage": scores.first_stage.contrast[rows],
                "uncensored": scores.uncensored[rows],
            },
            index=pd.Index(analysis.cohort.ids.iloc[rows]),
        )

    @cached_property
    def _concerns(self) -> tuple[Concern, ...]:
        return concerns(self._analysis, self.f_statistic)

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """Each check that the fit failed, with its code and figures. `warnings` has them in words."""
        return self._concerns

    @property
    def doubts(self) -> tuple[str, ...]:
        """The serious concerns, in words. With any, the fit gives estimates but no advice."""
        return tuple(text for concern, text in zip(self.concerns, self.warnings) if concern.serious)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The concerns that were raised as an `IdidWarning` when fitting."""
        return tuple(concern_words(concern, self._analysis.cohort) for concern in self.concerns)

    def __repr__(self) -> str:
        tables = {
            "The design's cells": self.cells,
            "Follow-up and its weights": self.leaving.T,
            "Floors and clips": self.bounded.to_frame(),
            "Balance, in standard deviations": self.balance,
            "The most influential subjects": self.influential,
        }
        strength = f"First stage: {self.first_stage}, robust F = {self.f_statistic:.1f}"
        if self._analysis.cohort.cells.arms > 2 and self._analysis.scores.design.instrumented:
            strength = "Conditional F: " + ", ".join(f"{f:.1f} for {arm}" for arm, f in self.f_statistics.items())
        parts = [f"{strength}. Censored before t: {self.dropout:.1%}."]
        parts += [f"{title}\n{table.to_string(float_format=_figure)}" for title, table in tables.items() if len(table)]
        return "\n\n".join([*parts, *self.warnings])
