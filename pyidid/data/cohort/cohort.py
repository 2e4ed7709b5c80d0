"""`Cohort`: the one validated, immutable form of the input."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort.arms import LeftOut
from pyidid.data.cohort.cells import Cells, Factor
from pyidid.data.cohort.flow import Step
from pyidid.data.cohort.naming import Naming
from pyidid.data.formula.codes import Codes
from pyidid.data.formula.terms import Terms
from pyidid.data.histories.endpoints import Endpoint, Words
from pyidid.data.histories.outcome import Events
from pyidid.data.histories.tally import Tally
from pyidid.data.histories.updates import Updates
from pyidid.sampling import Sampling

#: The ways in which follow-up ends. At a tie they come in this order.
DEATH, STOPPING, DROPOUT = range(3)


@dataclass(frozen=True)
class FollowUp:
    """The paper's X, with whether it ended in death."""

    time: Array
    died: Array
    #: Whether it was ended by leaving the treatment. None where effects are those of the treatment as started.
    stopped: Array | None = None

    @property
    def way(self) -> Array:
        """How each one's follow-up ended."""
        alive = DROPOUT if self.stopped is None else np.where(self.stopped, STOPPING, DROPOUT)
        return np.where(self.died, DEATH, alive)

    def complete(self, horizon: float) -> Array:
        """Δ: the history ends in death or reaches the horizon."""
        return self.died | (self.time >= horizon)

    def of(self, rows: Array | slice) -> "FollowUp":
        return FollowUp(self.time[rows], self.died[rows], None if self.stopped is None else self.stopped[rows])


@dataclass(frozen=True)
class Cohort:
    """The subjects used, one a row."""

    #: The user's columns, for rules and references that name them.
    table: pd.DataFrame
    terms: Terms
    covariates: Array
    codes: Codes
    treatment: Factor
    cells: Cells
    naming: Naming
    endpoint: Endpoint
    #: N(t) at each landmark. A plain outcome has the one landmark None, and no follow-up.
    counts: dict[float | None, Array]
    #: Whether the outcome is one column of counts, which fits one landmark only.
    single_count: bool
    follow_up: FollowUp | None
    events: Events | None
    #: τ where the user set it; otherwise each landmark is its own horizon.
    fixed_horizon: float | None
    sampling: Sampling
    given_folds: Array | None
    ids: pd.Series
    #: The ids of all the rows of the user's table, and which of those rows were kept.
    listed_ids: pd.Series
    kept: Array
    flow: list[Step]
    #: Columns measured after baseline, which no rule may use.
    after_baseline: tuple[str, ...]
    #: What was assumed, merged or dropped in reading the table.
    notes: tuple[str, ...]
    #: Each subject's chance of treatment, or with more than two of each cell's, where the trial's design gives it.
    propensity: Array | None = None
    updates: Updates | None = None
    #: With `stopped=`, the same people followed past their stops.
    as_started: "Cohort | None" = None
    #: The column that says why each one stopped, if there is one.
    stop_reason: str | None = None
    left_out: LeftOut | None = None
    #: Whether only the first two of several treatments are compared, though in everybody.
    paired: bool = False

    def __post_init__(self) -> None:
        arrays = [self.covariates, self.treatment.codes, self.cells.code]
        for part in (self.follow_up, self.events):
            arrays += [array for array in vars(part).values() if array is not None] if part else []
        for array in [*arrays, *self.counts.values()]:
            array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def outcome_name(self) -> str:
        return self.naming.outcome

    def adjusts_for(self, name: str) -> bool:
        return name in self.terms.variables or name in self.codes.names

    @property
    def arms(self) -> tuple[str, ...]:
        """The labels of the treatments that are compared, with the comparator first."""
        return self.treatment.labels[:2] if self.paired else self.treatment.labels

    @property
    def many_arms(self) -> bool:
        return len(self.arms) > 2

    @property
    def received_names(self) -> tuple[str, ...]:
        """Every treatment that anybody had, in a sentence."""
        return self.naming.arms(self.treatment)

    @property
    def arm_names(self) -> tuple[str, ...]:
        return self.received_names[: len(self.arms)]

    def between(self, arm: int, comparator: int) -> "Cohort":
        """The same people, with these two treatments numbered 1 and 0."""
        old = self.treatment
        order = [comparator, arm, *(k for k in range(len(old.labels)) if k not in (arm, comparator))]
        labels, levels = (tuple(names[k] for k in order) for names in (old.labels, old.levels))
        treatment = Factor(old.name, np.argsort(order).astype(np.int8)[old.codes], labels, levels=levels)
        started = self.as_started.between(arm, comparator) if self.as_started else None
        groups = (
            self.sampling.comparison_group
            if self.cells.has_instrument
            else np.where(treatment.codes < 2, treatment.codes, -1)
        )
        sampling = replace(self.sampling, comparison_group=groups)
        return replace(self, treatment=treatment, sampling=sampling, as_started=started, paired=True)

    @property
    def strata(self) -> Array:
        """What folds are balanced on. A cluster spans many periods, so there the groups serve better."""
        cells = self.cells
        return cells.group.codes if self.sampling.cluster is not None and len(cells) > 4 else cells.code

    @property
    def landmarks(self) -> list[float | None]:
        return list(self.counts)

    def horizon(self, t: float | None) -> float:
        return self.fixed_horizon or t or np.inf

    @property
    def has_survival(self) -> bool:
        """A plain outcome has none, and nor has the time to a good event."""
        return self.follow_up is not None and self.endpoint.ends_in_death

    @property
    def ending(self) -> str:
        """What the event that ends follow-up is called."""
        return self.endpoint.ending(self.naming.events)

    def deaths(self, t: float | None) -> int:
        """How many were seen to die before t."""
        if not (self.follow_up and t and self.has_survival):
            return 0
        return int((self.follow_up.died & (self.follow_up.time < t)).sum())

    @cached_property
    def tallies(self) -> dict[float | None, list[Tally]]:
        """At each landmark, the sums that the endpoint is made of."""
        return {t: self._tallies_at(t, count) for t, count in self.counts.items()}

    def _tallies_at(self, t: float | None, count: Array) -> list[Tally]:
        if self.follow_up is None or t is None:
            return [Tally(count, None)]
        return self.endpoint.tallies(count, self.events, self.follow_up.time, t)

    @property
    def words(self) -> Words:
        """What the endpoint is called, where there is follow-up."""
        return self.endpoint.words(self.naming.events, self.naming.unit, self.naming.column)

    @property
    def counts_events(self) -> bool:
        """Whether the endpoint is the plain count, or else a plain outcome."""
        return self.endpoint == Endpoint()

    @property
    def negative_outcomes(self) -> int:
        """How many have an outcome below 0, as only a plain one can be."""
        return 0 if self.follow_up else int((self.counts[None] < 0).sum())

    def total(self, tally: Tally) -> Array:
        return tally.total(self.follow_up.time, self.follow_up.died) if self.follow_up else tally.from_events

    def seen(self, t: float | None) -> Array:
        """The endpoint as it was seen by t, with no adjustment for censoring. Of a rate, it is the count."""
        if t not in self.tallies and t and self.events:
            return self.total(self._tallies_at(t, self.events.count(t, len(self)))[0])
        return self.total(self.tallies[t][0])
