"""Rows of person-time, from which it is learned how leaving follows the history. See "Leaving" in docs/methods.md."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array
from pyidid.censoring.curves import Curves, CurvesByGroup, cumulative_hazard
from pyidid.censoring.history import History, Known
from pyidid.censoring.risk_sets import RiskSets
from pyidid.data.cohort.cohort import FollowUp
from pyidid.learners.features.predictors import Covariates, Predictors
from pyidid.learners.learner import kaplan_meier
from pyidid.learners.multiplier import Exposed, fit_multiplier, p_of_adding
from pyidid.learners.shrinkage import FREE

#: A large cohort is learned from so many who leave and so many who do not, and then from so many spells with no exit.
_MOST_PEOPLE, _MOST_SPELLS = 10_000, 30_000
_BASELINE, _HISTORY, _CURVES, _BY_ARM = range(4)


def thinned(rows: Array, most: int, rng: np.random.Generator) -> tuple[Array, float]:
    """At most so many of the rows, and how many each stands for."""
    return (
        (rows, 1.0) if len(rows) <= most else (rng.choice(rows, most, replace=False, shuffle=False), len(rows) / most)
    )


def case_control(case: Array, most: tuple[int, int], rng: np.random.Generator) -> tuple[Array, Array]:
    """Positions of at most so many cases and so many others, in order, and how many each stands for."""
    stands_for = np.zeros(len(case))
    for members, limit in zip((case, ~case), most):
        rows, weight = thinned(np.flatnonzero(members), limit, rng)
        stands_for[rows] = weight
    return (rows := np.flatnonzero(stands_for)), stands_for[rows]


@dataclass(frozen=True)
class HistoryTerms:
    """The history as columns of a regression."""

    history: History
    #: The updates' values, as learners want them.
    markers: Covariates | None

    @classmethod
    def of(cls, history: History, ranked: bool) -> "HistoryTerms":
        updates = history.cohort.updates
        return cls(history, Covariates.of(updates.values, ranked) if updates else None)

    def lines(self, known: Known, which: Array | slice = slice(None), ranked: bool = True) -> list[Array]:
        found = known.of_events(which) if self.history.cohort.events else []
        if self.markers is None or known.update is None:
            return found
        x = Predictors(self.markers, known.update[which])
        return [*found, *(self.markers.ranks.scores(x.bins()) if ranked else x.linear()).T]

    def curves(self, known: Known, which: Array | slice = slice(None)) -> list[Array]:
        """Those of the markers that are flat in the tails."""
        if self.markers is None or known.update is None:
            return []
        ranks, bins = self.markers.ranks, Predictors(self.markers, known.update[which]).bins()
        return [table.take(bins[:, j]) for j, table in ranks.curve_tables[: ranks.flat_curves]]


def _signs(arm: Array, arms: int) -> list[Array]:
    """Each arm against the rest. With two, the second would only mirror the first."""
    return [2 * ((arm == k) - 1 / arms) for k in range(arms if arms > 2 else 1)]


@dataclass(frozen=True)
class Leaving:
    """Some subjects' spells, with the terms of a multiplier of their hazard of leaving."""

    terms: HistoryTerms
    known: Known
    #: (n,) each subject's arm, and (n, p) the rest of V, alone and by arm.
    arm: Array
    baseline: Array

    @classmethod
    def of(cls, terms: HistoryTerms, known: Known, x: Predictors, curved: bool = False) -> "Leaving":
        cohort = terms.history.cohort
        flags = cohort.cells.flags(cohort.cells.code[x.rows]) if cohort.cells.has_instrument else ()
        rest, arm = Predictors(x.covariates, x.rows, flags), cohort.treatment.codes[x.rows]
        matrix = rest.ranked() if x.covariates.binned.size else rest.linear()
        if curved and x.covariates.binned.size:
            matrix = np.column_stack([*flags, rest.shapes()[:, 1:]])
        by_arm = [matrix * sign[:, None] for sign in _signs(arm, len(cohort.treatment.labels))]
        return cls(terms, known, arm, np.hstack([matrix, *by_arm]))

    @property
    def _arms(self) -> int:
        return len(self.terms.history.cohort.treatment.labels)

    def _block(self, which: Array | slice) -> tuple[Array, int]:
        """Each spell's pair of an arm and a block of time, and how many pairs there are."""
        knots, spells = self.terms.history.knots, self.known.spells
        block = np.searchsorted(knots, spells.start[which], side="right")
        return block * self._arms + self.arm[spells.subject[which]], (len(knots) + 1) * self._arms

    def _of_history(self, which: Array | slice) -> list[list[Array]]:
        lines, arm = self.terms.lines(self.known, which), self.arm[self.known.spells.subject[which]]
        signs = _signs(arm, self._arms)
        return [lines, self.terms.curves(self.known, which), [line * sign for sign in signs for line in lines]]

    def columns(self, which: Array) -> tuple[Array, Array]:
        """(p, spells) and their kinds. The other model is an average over histories, which the first two kinds undo."""
        block, count = self._block(which)
        groups = [block == np.arange(count)[:, None], self.baseline[self.known.spells.subject[which]].T]
        groups += [np.reshape(part, (len(part), len(which))) for part in self._of_history(which)]
        kinds = np.repeat([FREE, _BASELINE, _HISTORY, _CURVES, _BY_ARM], [len(part) for part in groups])
        return np.concatenate(groups, dtype=float), kinds

    def multiplier(self, coef: Array, which: Array | slice = slice(None)) -> Array:
        block, count = self._block(which)
        slopes, later = np.split(coef[count:], [self.baseline.shape[1]])
        linear = coef[block] + (self.baseline @ slopes)[self.known.spells.subject[which]]
        for slope, values in zip(later, (each for part in self._of_history(which) for each in part)):
            linear += slope * values
        return np.exp(np.minimum(linear, 50))


@dataclass(frozen=True)
class PersonTime:
    """Training rows for one way of leaving, under another model's curves. Arrays are (S,)."""

    leaving: Leaving
    left: Array
    weight: Array
    #: That model's hazard over the part of the spell that was survived, and its jumps at the end and at the start.
    survived: Array
    jump: Array
    opening_jump: Array
    #: Whether the subject could leave this way at the spell's start.
    at_risk: Array

    @classmethod
    def of(cls, leaving: Leaving, base: Curves, way: int, weight: Array) -> "PersonTime":
        spells = leaving.known.spells
        ends, rows = spells.ends, spells.subject
        # At a tie, those who leave in a later way have survived this one.
        order = np.where(ends.time < spells.horizon, ends.way - way, -1)
        opening = cumulative_hazard(base, rows, spells.start, before=True)
        closing, jump, last = np.roll(opening, -1), np.zeros(len(rows)), spells.is_last
        closing[last] = cumulative_hazard(base, rows[last], ends.time[last], before=True)
        jump[last] = cumulative_hazard(base, rows[last], ends.time[last]) - closing[last]
        opening_jump, recorded = np.zeros(len(rows)), leaving.known.at_record
        opening_jump[recorded] = cumulative_hazard(base, rows[recorded], spells.start[recorded]) - opening[recorded]
        survived = np.maximum(closing - opening + jump * (order > 0), 0)
        at_risk = (spells.start < ends.time) | (order >= 0)
        return cls(leaving, order == 0, weight[rows], survived, np.maximum(jump, 0), opening_jump, at_risk)

    def left_at(self, records: Array) -> Array:
        """Who left at the very start of one of these spells."""
        spells = self.leaving.known.spells
        return self.left & records & (spells.start == spells.ends.time)

    def leaves_at(self, records: Array) -> bool:
        """Whether more do so than ties would explain."""
        seen = self.weight * self.left_at(records)
        expected = self.weight @ (records * self.at_risk * -np.expm1(-self.opening_jump))
        return bool(seen.sum() - expected > 3 * np.linalg.norm(seen))

    def usual_lump(self, records: Array) -> float:
        """The hazard that gives the share of these records at which people left."""
        share = float(np.average(self.left_at(records), weights=self.weight * (records & self.at_risk)))
        return -float(np.log1p(-min(share, 0.99)))

    def _sample(self, among: Array, left: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        places, stands_for = case_control(left[among], (len(left), _MOST_SPELLS), rng)
        which = np.flatnonzero(among)[places]
        weight = self.weight[which] * stands_for
        # An exit then counts once, as the prior supposes.
        return which, weight / (weight[left[which]].mean() if left[which].any() else 1)

    def over_time(self, left: Array, rng: np.random.Generator) -> tuple[Array, Array, Exposed]:
        which, weight = self._sample(left | (self.survived > 0), left, rng)
        return *self.leaving.columns(which), Exposed(left[which] * 1.0, self.survived[which], weight, self.jump[which])

    def at_records(self, among: Array, rng: np.random.Generator) -> tuple[float, Array] | None:
        """The usual lump of hazard at these records, and the coefficients of its multiplier."""
        if not (left := self.left_at(among)).any():
            return None
        usual, (which, weight) = self.usual_lump(among), self._sample(among & self.at_risk, left, rng)
        rows = Exposed(left[which] * 1.0, usual * ~left[which], weight, np.full(len(which), usual))
        return usual, fit_multiplier(*self.leaving.columns(which), rows)


def learning_sample(history: History, rows: Array, way: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Some of these subjects, and their weights."""
    follow_up = history.follow_up.of(rows)
    left = (follow_up.way == way) & (follow_up.time < history.horizon)
    places, stands_for = case_control(left, (_MOST_PEOPLE, _MOST_PEOPLE), rng)
    return rows[places], stands_for * history.cohort.sampling.weight[rows[places]]


def _kaplan_meier_by(
    group: Array, follow_up: FollowUp, horizon: float, way: int, weight: Array, x: Predictors
) -> Curves:
    members = (group == k for k in range(group.max() + 1))
    return CurvesByGroup(
        group, [kaplan_meier(RiskSets.of(follow_up.of(own), horizon, way, weight[own]))(x) for own in members]
    )


def p_of_history(
    terms: HistoryTerms, covariates: Covariates, way: int, rng: np.random.Generator, curved: bool = False
) -> float:
    """For the hypothesis that this way of leaving depends on the arm, the cell and the baseline covariates alone.

    Events would stand in for whatever of those the test left out, so a claim that they matter needs the `curved` one.
    """
    history, cohort = terms.history, terms.history.cohort
    rows, weight = learning_sample(history, np.arange(len(cohort)), way, rng)
    follow_up, x = history.follow_up.of(rows), Predictors(covariates, rows)
    if not ((follow_up.way == way) & (follow_up.time < history.horizon)).any():
        return 1.0
    # The data often end sooner for those who start later.
    period = np.unique(cohort.cells.period.codes[rows], return_inverse=True)[1]
    base = _kaplan_meier_by(period, follow_up, history.horizon, way, weight, x)
    time = PersonTime.of(Leaving.of(terms, history.known(rows, recency=True, knots=True), x, curved), base, way, weight)
    columns, kinds, exposed = time.over_time(time.left, rng)
    given = kinds <= _BASELINE
    coef = fit_multiplier(columns[given], kinds[given], exposed)
    return p_of_adding(columns[~given], columns[given], coef, exposed)
