"""`Tally`: a sum over each subject's history up to a landmark, which is what the nuisances adjust for censoring."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array
from pyidid.data.histories.outcome import Events


@dataclass(frozen=True)
class Tally:
    #: What each subject's events add, as seen.
    from_events: Array
    #: Those events, each with what it adds as its mark. None where their times are unknown.
    events: Events | None
    #: What a death at each time adds, which is 0 from the landmark on. None where deaths add nothing.
    at_death: Callable[[Array], Array] | None = None

    def from_death(self, time: Array, died: Array) -> Array:
        return died * self.at_death(time) if self.at_death else np.zeros(len(time))

    def total(self, time: Array, died: Array) -> Array:
        return self.from_events + self.from_death(time, died) if self.at_death else self.from_events

    @property
    def unit(self) -> float:
        """What an event adds on average. A Poisson model of the sum must not depend on its currency."""
        marks = self.events.mark if self.events else None
        return float(marks[marks > 0].mean()) if marks is not None and marks.any() else 1.0
