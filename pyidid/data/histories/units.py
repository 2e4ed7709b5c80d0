"""Years beside days raise no error of their own: everything just seems to happen at the very start."""

import numpy as np

from pyidid.arrays import Array
from pyidid.errors import warn

_FAR_EARLIER = 0.02
_ENOUGH_TO_TELL = 20


def warn_of_tiny_times(noun: str, times: Array, follow_up: Array) -> None:
    if (times > 0).sum() >= _ENOUGH_TO_TELL and times.max() < _FAR_EARLIER * (usual := np.median(follow_up)):
        warn(f"The last {noun} is at {times.max():g}, but median follow-up is {usual:g}. Are both in the same unit?")


def warn_of_mixed_units(t: float, time: Array, event_time: Array) -> None:
    if t < _FAR_EARLIER * (usual := np.median(time)):
        warn(f"t = {t:g} is tiny beside the median follow-up, {usual:g}. Are both in the same unit?")
    warn_of_tiny_times("event", event_time, time)
