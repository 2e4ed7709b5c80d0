"""`Observation`: one fold's model of the chance K of still being followed. See "Leaving" in docs/methods.md."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyidid.arrays import Array
from pyidid.censoring.curves import Curves, CurvesByGroup, ProportionalCurves
from pyidid.censoring.history import Known
from pyidid.censoring.paths import PathCurves, Product
from pyidid.censoring.risk_sets import RiskSets
from pyidid.data.cohort.cohort import STOPPING, FollowUp
from pyidid.learners.cox import Cox, fit_cox
from pyidid.learners.features.predictors import Predictors
from pyidid.learners.learner import KAPLAN_MEIER, SurvivalModel, kaplan_meier, too_few_exits
from pyidid.learners.multiplier import fit_multiplier
from pyidid.nuisance.crossfit import Fold
from pyidid.nuisance.person_time import HistoryTerms, Leaving, PersonTime, learning_sample

#: From some subjects' V, and what is known of them as time goes on, to their curves for one way of leaving.
Way = Callable[[Predictors, Known | None], Curves]


class Observation:
    """K is the product, over the ways of leaving, of each one's survival along the subject's own history."""

    def __init__(self, fold: Fold, follow_up: FollowUp, horizon: float) -> None:
        self.fold, self.follow_up, self.horizon = fold, follow_up, horizon
        self.arm, self.arms = fold.cohort.treatment.codes, range(len(fold.cohort.treatment.labels))
        self.ways = [self._way(way, follows) for way, follows in fold.plan.follows_history.items()]

    def __call__(self, x: Predictors, known: Known | None = None) -> Curves:
        parts = [way(x, known) for way in self.ways]
        return parts[0] if len(parts) == 1 else Product(parts)

    def _way(self, way: int, follows_history: bool) -> Way:
        terms = self.fold.plan.history
        if terms and follows_history and self.fold.plan.learners["censoring"].parametric:
            return self._by_cox(way, terms)
        base = self._given_baseline(way)
        return self._multiplied(way, base, terms) if terms and follows_history else lambda x, known: base(x)

    def _given_baseline(self, way: int) -> SurvivalModel:
        def fit(rows: Array) -> SurvivalModel:
            x = self.fold.baseline(rows)
            return self.fold.survival(
                "censoring", x, RiskSets.of(self.follow_up.of(rows), self.horizon, way, x.weights)
            )

        train = self.fold.train
        if way != STOPPING:
            return fit(train)
        # Each drug is stopped in its own way, and no treatment at all may never be.
        models = [fit(train[self.arm[train] == arm]) for arm in self.arms]
        return lambda x: CurvesByGroup(self.arm[x.rows], [model(x) for model in models])

    def _by_cox(self, way: int, terms: HistoryTerms) -> Way:
        """Cox's regression on start-stop rows, in each arm."""

        def features(x: Predictors, known: Known, cox: Cox | None = None) -> Array:
            matrix = np.column_stack([x.linear()[known.spells.subject], *terms.lines(known, ranked=False)])
            return matrix if cox is None else matrix[:, : len(cox.coef)]

        def fit(rows: Array) -> tuple[Cox, float]:
            """With the hazard of leaving at an event's very time, which Cox's model would spread over later days."""
            x, known = self.fold.baseline(rows), terms.history.known(rows, recency=True, knots=False)
            spells, matrix, weight, lump = known.spells, features(x, known), self.fold.cohort.sampling.weight[rows], 0.0
            pooled = kaplan_meier(RiskSets.of(spells.follow_up, self.horizon, way, weight))
            time, ends = PersonTime.of(Leaving.of(terms, known, x), pooled(x), way, weight), spells.ends
            if time.leaves_at(known.at_event):
                lump = time.usual_lump(known.at_event)
                ends = replace(ends, died=ends.died | time.left_at(known.at_event))
            sets = RiskSets.of(ends, self.horizon, way, time.weight, entry=spells.start)
            if (thin := too_few_exits(sets, matrix.shape[1])) and len(sets.exits):
                self.fold.fallbacks.add(("censoring", KAPLAN_MEIER))
            return fit_cox(matrix[:, :0] if thin else matrix, sets), lump

        models, lumps = zip(*(fit(self.fold.train[self.arm[self.fold.train] == arm]) for arm in self.arms))

        def curves(x: Predictors, known: Known | None) -> Curves:
            assert known is not None
            arm = self.arm[x.rows]
            base = CurvesByGroup(arm, [ProportionalCurves(cox.baseline, np.ones(len(x))) for cox in models])
            risks, own = [cox.curves(features(x, known, cox)).risk for cox in models], arm[known.spells.subject]
            return PathCurves(base, known.spells, np.choose(own, risks), np.array(lumps)[own] * known.at_event)

        return curves

    def _multiplied(self, way: int, base: SurvivalModel, terms: HistoryTerms) -> Way:
        """Another model's hazard times exp(γ·history), with γ shrunk."""
        rng = self.fold.runtime.rng("person-time", way)
        rows, weight = learning_sample(terms.history, self.fold.train, way, rng)
        x, known = self.fold.baseline(rows), terms.history.known(rows, recency=True, knots=True)
        time = PersonTime.of(Leaving.of(terms, known, x), base(x), way, weight)
        left, lumps = time.left, []
        if not left.any():
            return lambda x, known: base(x)
        if time.leaves_at(known.at_record):
            left = left & ~time.left_at(known.at_record)
            lumps = [time.at_records(among, rng) for among in _records(known)]
        return partial(_along, base, terms, fit_multiplier(*time.over_time(left, rng)), lumps)


def _records(known: Known) -> tuple[Array, Array]:
    """The spells that open with an event, and those that open with an update alone."""
    return known.at_event, known.at_record & ~known.at_event


def _along(
    base: SurvivalModel,
    terms: HistoryTerms,
    coef: Array,
    lumps: list[tuple[float, Array] | None],
    x: Predictors,
    known: Known | None,
) -> Curves:
    assert known is not None
    leaving, lump = Leaving.of(terms, known, x), np.zeros(len(known.spells))
    for among, fitted in zip(_records(known), lumps):
        if fitted:
            lump[among] = fitted[0] * leaving.multiplier(fitted[1], np.flatnonzero(among))
    return PathCurves(base(x), known.spells, leaving.multiplier(coef), lump)
