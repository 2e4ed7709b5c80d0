"""A forecast from baseline covariates, revised by the history so far. See "Leaving" in docs/methods.md."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array
from pyidid.censoring.augmentation import Martingale
from pyidid.censoring.history import Known
from pyidid.censoring.weights import CensoringWeights
from pyidid.data.histories.outcome import Events
from pyidid.learners.multiplier import Exposed, fit_multiplier
from pyidid.learners.shrinkage import FREE
from pyidid.nuisance.person_time import HistoryTerms, thinned

#: The training subjects, and the moments in their follow-up, that a revision is learned from.
MOST_PEOPLE, _MOST_MOMENTS = 4000, 12_000
#: A revision that moves the log of the forecast by less than this, in standard deviation, is not worth making.
_NEGLIGIBLE = 0.05


@dataclass(frozen=True)
class Revision:
    """The forecast is multiplied by exp of a level for each arm plus slopes on the history.

    Where there are events the first term is log((1 + those seen)/(1 + those expected)), as in a frailty model.
    """

    levels: Array
    slopes: Array

    def integral(self, forecast: Array, martingale: Martingale, arm: Array, lines: Array, expected: Array) -> Array:
        """(n,) for a (n, J) forecast, (p, S) terms of the history, and (n, J) expected events, which may be 0."""
        surprise = np.exp(-self.slopes[0] * np.log1p(expected))
        steps = martingale.steps_times(np.exp(self.slopes @ lines))
        return np.exp(self.levels[arm]) * np.einsum("ij,ij->i", forecast * surprise, steps)


class Moments:
    """Times at which training subjects were still followed, each with what was known then."""

    def __init__(
        self,
        terms: HistoryTerms,
        known: Known,
        rows: Array,
        weight: CensoringWeights,
        edges: Array,
        t: float,
        rng: np.random.Generator,
    ) -> None:
        spells, cohort = known.spells, terms.history.cohort
        open_ = (spells.start < spells.follow_up.time[spells.subject]) & (spells.start < t)
        # Where leaving does not follow events, the moments just after them need no special care.
        fixed = (spells.start == 0) | np.isin(spells.start, terms.history.knots)
        self.which = np.sort(thinned(np.flatnonzero(open_ & (fixed | bool(known.windows))), _MOST_MOMENTS, rng)[0])
        self.spells, self.weight, self.t = spells, weight, t
        self.subject, self.time = spells.subject[self.which], spells.start[self.which]
        self.step = np.searchsorted(edges, self.time, side="right") - 1
        self.so_far = weight(self.subject, self.time)
        self.arms = cohort.treatment.codes[rows][self.subject] == np.arange(len(cohort.treatment.labels))[:, None]
        self.lines, self.sampled = np.array(terms.lines(known, self.which), float), cohort.sampling.weight[rows]

    def to_come(self, events: Events | None, at_end: Array) -> Array:
        """What came after each moment, weighted for leaving from then on. `at_end` is weighted from time 0."""
        later = at_end[self.subject]
        if events is not None:
            counted, spells = events.take(events.time <= self.t), self.spells
            counted = counted.take(counted.time > 0)
            amounts = counted.marks * self.weight(counted.subject, counted.time, before=True)
            within = np.bincount(spells.at(counted.subject, counted.time, before=True), amounts, len(spells))
            totals = np.bincount(counted.subject, amounts, len(at_end))
            later = later + np.maximum(totals[self.subject] - spells.so_far(within)[self.which], 0)
        return later / self.so_far

    def revision(self, to_come: Array, forecast: Array, expected: Array) -> Revision | None:
        given = forecast[self.subject, self.step]
        if (
            not (usable := given > 1e-9 * given.max(initial=0)).any()
            or not to_come[usable].any()
            or not len(self.lines)
        ):
            return None
        lines, unit = self.lines.copy(), (to_come @ to_come) / to_come.sum()
        lines[0] -= np.log1p(expected[self.subject, self.step])
        arms, subject = len(self.arms), self.subject[usable]
        rows = Exposed(to_come[usable] / unit, given[usable] / unit, self.sampled[subject], subject=subject)
        kinds = np.repeat([FREE, 0], [arms, len(lines)])
        coef = fit_multiplier(np.concatenate([self.arms, lines])[:, usable], kinds, rows)
        return Revision(coef[:arms], coef[arms:]) if (coef[arms:] @ lines).std() > _NEGLIGIBLE else None
