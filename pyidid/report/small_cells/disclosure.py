"""What each part of a fit's report counts, and so the one choice of what `min_cell` hides."""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.decisions import likeliest, switched, varies
from pyidid.inference.analysis import Analysis
from pyidid.inference.effective_size import affected
from pyidid.report.small_cells.register import HIDDEN, Register
from pyidid.rules.tree import Split, leaf_numbers

WITHHELD = "hidden, to guard a small count"
_ONE = re.compile(r"(?<![\w.,])1 (death|row|subject|event|patient|time|term)\b")
_NUMBER = re.compile(r"(?<![\w.])(?<!\bt = )-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]?\d+)?%?(?!\w|\d*% CI| CI)")
#: Held-out rules that differ from the reported one for fewer people than this share give the same gain.
_SAME_RULE = 0.02


def _sides(analysis: Analysis) -> Array:
    """(C,) cells have the same number where they are on the same side of every treatment's comparison."""
    return np.sum([2**k * (pair.scores.first_stage.usual_signs > 0) for k, pair in enumerate(analysis.pairs)], axis=0)


class Disclosure:
    """The register is first come, first served, so the main findings are offered here, before any table.

    An estimate is taken to give away the outcome's mean on each side of its comparison, as in a trial it does.
    """

    def __init__(self, analysis: Analysis, least: int | None = None, register: Register | None = None) -> None:
        self.analysis, self.cohort = analysis, analysis.cohort
        self.register, self.arm = register or Register(least, len(self.cohort)), self.cohort.treatment.codes
        instrumented, register, t = analysis.scores.design.instrumented, self.register, analysis.scores.t
        self.side = _sides(analysis)[self.cohort.cells.code] if instrumented else self.arm
        self.arms = register.counts(by=self.arm)
        #: For each outcome: whether its average effects and its levels may be shown, and whether the rule's gains may.
        self.effects = self.effects_at(t)
        self.first_stage = self._uptake_by(self.side)
        #: Each person's arm under the rule, and under the reference.
        self.policies = rule, reference = (
            likeliest(analysis.decisions),
            likeliest(analysis.question.reference_decisions),
        )
        given = [policy == arm for policy in self.policies for arm in range(1, len(self.cohort.arms))]
        #: Whether the shares that the rule and the reference give each arm, and that they differ on, may be shown.
        self.shares = register.counts(*given, rule != reference)
        self.gains = [shown and self.gain(values) for shown, values in zip(self.effects, self.outcomes(t))]

    def __bool__(self) -> bool:
        return bool(self.register)

    def _uptake_by(self, group: Array) -> bool:
        return self.register.counts(*(self.arm == arm for arm in range(1, self.cohort.cells.arms)), by=group)

    def about(self, other: Analysis) -> "Disclosure":
        """For another policy in the same report."""
        return self if other is self.analysis else Disclosure(other, register=self.register)

    def outcomes(self, t: float | None) -> list[Array]:
        deaths = [affected(self.cohort, t, survival=True)] if self.analysis.has_survival else []
        return [self.cohort.seen(t), *deaths]

    def effects_at(self, t: float | None) -> list[bool]:
        """For each outcome, whether its average effect by t may be shown."""
        # The change in a mean count between two times counts those with an event between them.
        each = zip(self.outcomes(t), self.outcomes(self.analysis.scores.t))
        return [self.arms and self.register.means(now, now != last, by=self.side) for now, last in each]

    def gain(self, outcome: Array) -> bool:
        """A rule that every fold finds again has the gain of a subgroup. Otherwise no one set of people is counted."""
        analysis = self.analysis
        if not self or np.mean([*map(switched, analysis.held_out.decisions - analysis.decisions)]) > _SAME_RULE:
            return True
        policies = len(self.cohort.arms) * self.policies[0] + self.policies[1]
        return self.register.means(outcome, by=(int(self.side.max()) + 1) * policies + self.side)

    @cached_property
    def singles_out(self) -> bool:
        """Whether the rule or the reference sets a few people apart, so that its very cuts would point at them."""
        analysis, model = self.analysis, self.analysis.choice.learned
        parts = [*self.policies, *([leaf_numbers(model, analysis.question.matrix)] if isinstance(model, Split) else [])]
        return any(self.register.small(count) for part in parts for count in np.bincount(part))

    @cached_property
    def leaves(self) -> bool:
        """Whether the sizes of a tree's leaves may be shown."""
        model = self.analysis.choice.learned
        return isinstance(model, Split) and self.register.counts(by=leaf_numbers(model, self.analysis.question.matrix))

    def by_group(self, table: pd.DataFrame, group: Array) -> pd.DataFrame:
        """A table of effects by group, without what may not be shown. A small group's very name may be an extreme."""
        if not self:
            return table
        each, t = len(self.effects), self.analysis.scores.t
        sized = np.array(self.register.levels(group, len(table) // each))
        # A number that is missing anyway is not offered, which leaves room for others.
        shown = np.isnan(table["estimate"].to_numpy())
        for term, values in enumerate(self.outcomes(t)):
            for k in np.flatnonzero(sized & ~shown[term::each] & self.effects[term]):
                shown[each * k + term] = self.register.means(values, by=self.side, among=group == k)
        numbers = {name: table[name].where(shown) for name in ("estimate", "se", "lower", "upper")}
        guarded = table.assign(**numbers, n=table["n"].where(np.repeat(sized, each)))
        return guarded.assign(note=table["note"].where(shown, WITHHELD))[~table["n"].map(self.register.small)]

    @cached_property
    def cells(self) -> dict[str, bool]:
        """Whether each of the design's cells may be given its size, share treated, outcome and number followed."""
        cohort, register, t = self.cohort, self.register, self.analysis.scores.t
        cell = cohort.cells.code
        return {
            "size": register.counts(by=cell),
            "treatment": self._uptake_by(cell),
            "count": self.outcome_by(cell),
            "followed": bool(cohort.follow_up and t and register.counts(cohort.follow_up.time >= t, by=cell)),
        }

    def outcome_by(self, group: Array) -> bool:
        """The outcome's contrast over the effect is the first stage, so where that is hidden this is too."""
        t = self.analysis.scores.t
        return self.first_stage and self.register.means(self.cohort.counts[t], self.cohort.seen(t), by=group)

    @cached_property
    def balanced(self) -> Array:
        """The terms whose means by treatment, and on each side of the design, may be shown."""
        means = self.register.means
        return np.array(
            [means(x, by=self.arm) and means(x, by=self.side) for x in self.cohort.covariates.T], dtype=bool
        )

    def curve_times(self, ticks: Array) -> Array:
        """Those of the ticks at which each arm's curves and numbers at risk may be shown."""
        follow_up, events, n = self.cohort.follow_up, self.cohort.events, len(self.cohort)
        assert follow_up is not None
        if not self:
            return ticks
        kept = [0.0]
        for tick in (ticks[-1], *ticks[1:-1]):
            # The tables count deaths before t, so counting those on that very day too would set them apart.
            sets = [follow_up.time >= tick, follow_up.died & (follow_up.time < tick)]
            if events:
                earlier, counted = max(time for time in kept if time < tick), events.count(tick, n)
                sets += [counted > (events.count(earlier, n) if earlier else 0), events.count(ticks[-1], n) > counted]
            kept += [tick] if self.register.counts(*sets, by=self.arm) else []
        return np.sort(kept)

    def text(self, text: str) -> str:
        """A sentence without its numbers, any of which may be a small count or one person's value."""
        if not self:
            return text
        t = self.analysis.scores.t
        by_t = f" {self.cohort.naming.over(t)}" if t else "\0"
        # A noun in the singular would say that its hidden count is 1.
        return by_t.join(_NUMBER.sub(HIDDEN, _ONE.sub(rf"{HIDDEN} \1s", part)) for part in text.split(by_t))

    def of_gains(self, text: str, simple: bool = False) -> str:
        """Sentences on gains, without the numbers of an outcome whose gains are hidden.

        Against one treatment for all, the gain of a `simple` policy is just the average effect.
        """
        shown = self.effects if simple and not varies(self.analysis.question.reference_decisions) else self.gains
        if not shown[0]:
            return self.text(text)
        sentences = re.split(r"(?<=\.) (?=[A-Z])", text)
        return " ".join(each if all(shown) or " points" not in each else self.text(each) for each in sentences)

    @property
    def footnote(self) -> str:
        return (
            f"{HIDDEN} Hidden, because it counts fewer than {self.register.least} people or would give such a count "
            "away. None can be worked out by adding and subtracting the counts in this report."
        )
