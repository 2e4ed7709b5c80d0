"""Errors, warnings, and checks on scalar settings."""

import difflib
import inspect
import math
import os
import warnings
from collections.abc import Iterable
from numbers import Integral, Real

_LONGEST_MESSAGE = 900


def _shortened(message: str) -> str:
    """However much of the user's text it quotes, the cause at its start and the remedy at its end stay in sight."""
    half = _LONGEST_MESSAGE // 2
    return message if len(message) <= _LONGEST_MESSAGE else f"{message[:half]} … {message[-half:]}"


NO_SURVIVAL = "A plain outcome, or the time to a good event, has no survival"


class InputError(ValueError):
    """The data or a setting cannot be used. The message names the cause and the remedy."""

    def __init__(self, message: object = "") -> None:
        super().__init__(_shortened(str(message)))


class RBridgeError(InputError):
    """R, rpy2 or an R package is missing or broken. The message gives the command that mends it."""


class IdidWarning(UserWarning):
    """The analysis ran, but something about it needs the reader's attention."""


def warn(message: str) -> None:
    """Warn, pointing at the caller's own line rather than at this package."""
    package = os.path.dirname(__file__)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(_shortened(message), IdidWarning, stacklevel=level)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listing(values: Iterable[object], most: int = 6) -> str:
    """A few values for a message, as Python would write them."""
    plain = [value.item() if hasattr(value, "item") else value for value in values]
    shown = [f"{value:.12g}" if isinstance(value, float) else repr(value)[:60] for value in plain[:most]]
    if len(plain) > most:
        return f"{', '.join(shown)} and {len(plain) - most:,} more"
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]])) or "nothing"


def suggestion(name: str, known: Iterable[object]) -> str:
    by_lower_case = {str(option).lower(): str(option) for option in known}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name}={value!r} is not known. Choose one of: {', '.join(map(repr, options))}.")


def check_flag(name: str, value: object) -> None:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r:.40}.")


def check_integer(name: str, value: object, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        allowed = f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be a whole number {allowed}, not {value!r:.40}.")


def check_number(
    name: str, value: object, above: float = -math.inf, below: float = math.inf, *, closed: bool = False
) -> None:
    """Require a finite number between the bounds, which count as inside when `closed`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if above < number < below or (closed and number in (above, below)):
        return
    lower, upper = ("at least", "at most") if closed else ("above", "below")
    bounds = [f" {word} {bound:g}" for word, bound in ((lower, above), (upper, below)) if math.isfinite(bound)]
    raise InputError(f"{name} must be a number{' and'.join(bounds)}, not {value!r}.")
