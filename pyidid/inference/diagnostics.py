"""Checks on the design and on the nuisance fits."""

from functools import cached_property

import numpy as np
import pandas as pd

from pyidid.arrays import Array, ratio
from pyidid.errors import plural
from pyidid.estimate import Estimate
from pyidid.inference.analysis import Analysis
from pyidid.inference.first_stage import WEAK_F, first_stage_f
from pyidid.scores.formulas import CELL_SIGNS

_THIN_SHARE = 0.1
_THIN_COUNT = 10
_FEW_CLUSTERS = 20
_MANY_BOUNDED = 0.05
_MOST_INFLUENTIAL = 10
_DOMINANT_PULL = 0.7


class Diagnostics:
    """What to check before believing a fit. `fit.plot(kind)` draws each of these.

    Attributes:
        f_statistic: The first stage's robust F, clustered if the fit is.
        first_stage: The mean of δ_A(W).
        bounded: How many subjects each floor or clip touched.
        dropout: The share censored before t.
        seconds: The time that each stage took.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        cohort, scores = analysis.cohort, analysis.scores
        design = (cohort.treatment.codes, cohort.period.codes, cohort.instrument.codes)
        with analysis.runtime.stage("diagnostics"):
            self.f_statistic: float = first_stage_f(*design, cohort.covariates, cohort.sampling)[1]
        self.first_stage: Estimate = analysis.mean(scores.treatment_trend)
        self.bounded = pd.Series(scores.bounded, name="subjects")
        self.dropout = float(1 - cohort.follow_up.complete(scores.t).mean()) if cohort.follow_up and scores.t else 0.0
        self.seconds = analysis.runtime.seconds

    @cached_property
    def cells(self) -> pd.DataFrame:
        """For each period and instrument: its size, share treated, mean observed outcome and number followed to t."""
        cohort, t = self._analysis.cohort, self._analysis.scores.t
        cell = cohort.cell
        sizes = np.bincount(cell)
        table = {
            "subjects": sizes,
            "share_treated": np.bincount(cell, cohort.treatment.codes) / sizes,
            "mean_outcome": np.bincount(cell, cohort.counts[t]) / sizes,
        }
        if cohort.follow_up and t:
            table["followed_to_t"] = np.bincount(cell[cohort.follow_up.time >= t], minlength=4)
        names = [cohort.period.name, cohort.instrument.name]
        return pd.DataFrame(
            table,
            index=pd.MultiIndex.from_product([cohort.period.labels, cohort.instrument.labels], names=names),
        )

    @cached_property
    def balance(self) -> pd.DataFrame:
        """Each term's standardised differences: by treatment, and across cells with and without weights 1/π."""
        cohort = self._analysis.cohort
        scaled = ratio(cohort.covariates - cohort.covariates.mean(axis=0), cohort.covariates.std(axis=0))

        def means(group: Array, weights: Array) -> Array:
            totals = [np.bincount(group, weights * values) for values in scaled.T]
            return np.reshape(totals, (-1, group.max() + 1)) / np.bincount(group, weights)

        equal, weighted = np.ones(len(cohort)), 1 / self._analysis.scores.joint_probability
        return pd.DataFrame(
            {
                "by_treatment": means(cohort.treatment.codes, equal) @ [-1, 1],
                "cells_unweighted": means(cohort.cell, equal) @ CELL_SIGNS,
                "cells_weighted": means(cohort.cell, weighted) @ CELL_SIGNS,
            },
            index=pd.Index(cohort.terms.names, name="term"),
        )

    def _pulls(self) -> Array:
        """How far each subject moves the average effect, in standard errors."""
        scores = self._analysis.scores.events
        return ratio((scores - scores.mean()) / max(len(scores) - 1, 1), np.array(self._analysis.mean(scores).se))

    @cached_property
    def influential(self) -> pd.DataFrame:
        """The ten subjects whose scores move the average effect most, with that move in standard errors."""
        analysis = self._analysis
        scores = analysis.scores
        pull = self._pulls()
        rows = np.argsort(-np.abs(pull), kind="stable")[:_MOST_INFLUENTIAL]
        return pd.DataFrame(
            {
                "outcome": analysis.cohort.counts[scores.t][rows],
                "score": scores.events[rows],
                "pull_in_se": pull[rows],
                "joint_probability": scores.joint_probability[rows],
                "first_stage": scores.first_stage.contrast[rows],
                "uncensored": scores.uncensored[rows],
            },
            index=pd.Index(analysis.cohort.ids.iloc[rows]),
        )

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The concerns that were raised as an `IdidWarning` when fitting."""
        cohort, scores, found = self._analysis.cohort, self._analysis.scores, []
        if self.f_statistic < WEAK_F and scores.method != "no_iv":
            found.append(
                f"The first stage is weak: robust F = {self.f_statistic:.1f}, under {WEAK_F}. The rule and its "
                "intervals cannot be trusted; fit.robust_interval() can be, for a constant effect."
            )
        if "followed_to_t" in self.cells:
            followed, sizes = self.cells["followed_to_t"].to_numpy(), self.cells["subjects"].to_numpy()
            thin = np.flatnonzero(followed < np.minimum(np.maximum(_THIN_SHARE * sizes, _THIN_COUNT), sizes))
            if len(thin):
                k = thin[(followed / sizes)[thin].argmin()]
                found.append(
                    f"Follow-up is thin at t = {scores.t:g}: {followed[k]:,} of the {sizes[k]:,} subjects with "
                    f"{cohort.cell_names[k]} reach it ({followed[k] / sizes[k]:.1%}). Consider an earlier t."
                )
        if cohort.sampling.cluster is not None and cohort.sampling.units < _FEW_CLUSTERS:
            found.append(f"With only {cohort.sampling.units} clusters, the intervals may be too narrow.")
        pull = np.abs(self._pulls()).max()
        if len(cohort) >= 100 and pull > _DOMINANT_PULL:
            found.append(
                f"One subject moves the average effect by {pull:.2f} "
                "standard errors. Look for an extreme covariate or count; see fit.diagnostics.influential."
            )
        for name, count in scores.bounded.items():
            if count > _MANY_BOUNDED * len(cohort):
                found.append(
                    f"{name[0].upper()}{name[1:]} for {plural(count, 'subject')} "
                    f"({count / len(cohort):.0%}), which may bias the scores."
                )
        return tuple(found)

    def __repr__(self) -> str:
        tables = {
            "The four cells": self.cells,
            "Floors and clips": self.bounded.to_frame(),
            "Balance, in standard deviations": self.balance,
            "The most influential subjects": self.influential,
        }
        parts = [
            f"First stage: {self.first_stage}, robust F = {self.f_statistic:.1f}. Censored before t: "
            f"{self.dropout:.1%}."
        ]
        parts += [
            f"{title}\n{table.to_string(float_format='{:.3g}'.format)}" for title, table in tables.items() if len(table)
        ]
        return "\n\n".join([*parts, *self.warnings])
