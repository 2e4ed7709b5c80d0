"""An estimate with its interval, in words."""

from pyidid.data.cohort.cohort import Cohort
from pyidid.estimate import Estimate
from pyidid.report.tables.formats import interval_parts


def change(estimate: Estimate, less: str, more: str, unit: str = "{}", scale: float = 1, suffix: str = "") -> str:
    """An estimate with its interval in words. `{}` in `unit` stands for the direction."""

    def direction(value: float) -> str:
        return less if value < 0 else more

    if estimate.lower == estimate.upper == 0:
        return "no change"
    middle, *sizes = (text.removeprefix("-") for text in interval_parts(estimate, scale))
    ends = (f"{size} {direction(end)}" for size, end in zip(sizes, (estimate.lower, estimate.upper)))
    return f"{middle} {unit.format(direction(estimate.estimate))}{suffix} (95% CI {' to '.join(ends)})"


def change_in_outcome(cohort: Cohort, estimate: Estimate, by: float | None = None) -> str:
    if cohort.follow_up is None:
        return change(estimate, "lower", "higher")
    words = cohort.words
    unit = f"{words.noun} a {words.per}".replace("{", "{{").replace("}", "}}")
    return change(estimate, words.less, "more", f"{{}} {unit}", suffix=f" {cohort.naming.over(by)}" if by else "")


def alive(cohort: Cohort) -> str:
    return "Alive" if cohort.ending == "death" else f"Free of {cohort.ending}"


def survival_name(cohort: Cohort) -> str:
    return "survival" if cohort.ending == "death" else "event-free survival"


def survival_change(estimate: Estimate) -> str:
    return change(estimate, "lower", "higher", "percentage points {}", 100)
