"""`Concern`: something that a reader must be told before believing a fit. `report.wording.concerns` words it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Concern:
    """A check that a fit failed.

    Attributes:
        code: Which check, such as `"weak_first_stage"`.
        serious: Whether it is so grave that no conclusion is drawn.
        figures: What was found.
        threshold: The limit that the main figure passed, where there is one.
    """

    code: str
    serious: bool
    figures: Mapping[str, Any] = field(default_factory=dict)
    threshold: float | None = None


def serious(code: str, threshold: float | None = None, **figures: Any) -> Concern:
    return Concern(code, True, figures, threshold)


def caution(code: str, threshold: float | None = None, **figures: Any) -> Concern:
    return Concern(code, False, figures, threshold)
