"""The reported rule's contrast, estimated with rules that never saw the subjects they are judged on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyidid.arrays import Array
from pyidid.decisions import Decisions, varies
from pyidid.estimate import Estimate, with_interval
from pyidid.runtime import Runtime
from pyidid.sampling import Sampling
from pyidid.scores.outcome import Outcome
from pyidid.search.choose import Choice, Chooser
from pyidid.search.problem import Model

FOLDS = 5
REPEATS = 4
#: Above this many subjects the split is made only twice, to save time.
MOST_REPEATED = 20_000
#: In standard errors of the gain.
_LEAST_SHIFT = 0.75


@dataclass(frozen=True)
class HeldOut:
    #: A row for each repeat: every subject's decision by a rule learned without their fold.
    decisions: Array
    #: Each subject's mean decision by the rules that did learn from them.
    trained: Array
    reported: Array
    reference: Array
    sampling: Sampling
    #: For each fold of each repeat, who is in it and the rule that the search found without them.
    searches: Sequence[tuple[Array, Model | None]] = ()

    def contrast(self, outcome: Outcome, against: Array | None = None) -> Estimate:
        other = self.reference if against is None else against
        if np.array_equal(self.reported, other):
            return with_interval(0, 0, np.inf)
        return self.estimate(lambda decisions: outcome.contrast(decisions, other), self.skew(outcome, other))

    def skew(self, outcome: Outcome, against: Decisions | None = None) -> float:
        """Of that contrast. Where the held-out rules differ from the reported one, it is their decisions that count."""
        other = self.reference if against is None else against
        return outcome.skew(self.sampling, self.decisions.mean(axis=0) - other)

    def minus(self, other: "HeldOut") -> "HeldOut":
        """The difference between two ways of learning a rule, on the same folds."""
        gaps = (self.decisions - other.decisions, self.trained - other.trained, self.reported - other.reported)
        decisions, trained, reported = (other.reported + gap for gap in gaps)
        return HeldOut(decisions, trained, reported, other.reported, self.sampling)

    def shifted(self, outcome: Outcome, shift: Array, either_way: bool = False) -> Callable[[float], Estimate]:
        """The contrast as a function of γ, when scores move by γ·shift, or by that much against each decision."""

        def terms(gamma: float, decisions: Array) -> Array:
            change = decisions - self.reference
            return outcome.contrast(decisions, self.reference) + gamma * shift * (
                np.abs(change) if either_way else change
            )

        skew = self.skew(outcome)
        return lambda gamma: self.estimate(partial(terms, gamma), skew)

    def estimate(self, terms: Callable[[Array], Array], skew: float = 0.0) -> Estimate:
        """The variance is one split's, plus that of the gap to the reported rule. See docs/methods.md."""
        reported, reference, sampling, splits = terms(self.reported), terms(self.reference), self.sampling, []
        for decisions in self.decisions:
            held_out = terms(decisions)
            own, gap, gain = (sampling.standard_error(held_out - other) ** 2 for other in (0, reported, reference))
            splits.append((sampling.mean(held_out), own + gap, gain + gap))
        estimate, variance, of_gain = np.mean(splits, axis=0)
        # Rules of one kind score alike on the data that chose them. If these do not, they are poor stand-ins.
        trained = terms(self.trained)
        unlike = sampling.mean(reported - trained)
        by_share = sampling.mean(terms(self.trained + sampling.shares_of(self.reported - self.trained)) - trained)
        # As much of that as comes from treating more people, or fewer, belongs to the reported rule.
        shift = float(np.median([0, unlike, by_share]))
        if shift**2 > _LEAST_SHIFT**2 * of_gain:
            estimate, variance, unlike = estimate + shift, variance + (shift / 2) ** 2, unlike - shift
        se = np.sqrt(variance)
        return with_interval(estimate, abs(unlike) if abs(unlike) > 2 * se else se, sampling.df, skew)


def _decide_without(chooser: Chooser, test: Array, runtime: Runtime) -> Choice:
    training = chooser.problem.take(np.flatnonzero(~test))
    choice = chooser(runtime, training, quick=True)
    if choice.status == "infeasible" and training.constraint.margin > 0:
        # A margin met on all the data can be out of a fold's reach; the reference would be a poor stand-in.
        return chooser.safest(runtime, training, quick=True)
    return choice


def hold_out(chooser: Chooser, choice: Choice, strata: Array, runtime: Runtime) -> HeldOut:
    problem = chooser.problem
    if choice.status != "learned" or not varies(choice.decisions):
        # Neither the reference nor one treatment for all was fitted to the data, and each has one value everywhere.
        return HeldOut(choice.decisions[None], choice.decisions, choice.decisions, problem.reference, problem.sampling)
    repeats = 1 if choice.found.costly else REPEATS if len(strata) <= MOST_REPEATED else 2
    splits = [problem.sampling.deal(strata, FOLDS, runtime.rng("held out", repeat)) for repeat in range(repeats)]
    tests = [(repeat, folds == k) for repeat, folds in enumerate(splits) for k in range(folds.max() + 1)]
    tasks = [partial(_decide_without, chooser, test, runtime.child("held out", k)) for k, (_, test) in enumerate(tests)]
    decisions, trained = np.empty((repeats, *choice.decisions.shape)), np.zeros(choice.decisions.shape)
    choices = runtime.run(tasks, "Held-out rules")
    for (repeat, test), learned in zip(tests, choices):
        decisions[repeat, test] = learned.decisions[test]
        trained[~test] += learned.decisions[~test] / (len(tests) - repeats)
    searches = [(test, learned.found.model) for (_, test), learned in zip(tests, choices)]
    return HeldOut(decisions, trained, choice.decisions, problem.reference, problem.sampling, searches)
