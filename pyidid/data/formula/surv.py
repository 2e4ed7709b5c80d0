"""The outcome `Surv(time, status)`, as it is written."""

from collections.abc import Sequence
from typing import NamedTuple

from pyidid.data.formula.syntax import Token, source, texts
from pyidid.errors import InputError

_ARGUMENTS = ("time", "event")


class Surv(NamedTuple):
    time: Sequence[Token]
    status: Sequence[Token]
    #: The formula that those tokens point into.
    formula: str

    def text(self, tokens: Sequence[Token]) -> str:
        return source(self.formula, tokens)


def parse_surv(formula: str, outcome: Sequence[Token]) -> Surv | None:
    """None where the outcome is anything else."""
    call = outcome[3:] if texts(outcome[:3]) == ["survival", ":", ":"] else outcome
    if texts(call[:2]) != ["Surv", "("] or not all(token.depth for token in call[2:-1]):
        return None
    given: list[list[Token]] = [[]]
    for token in call[2:-1]:
        if token.text == "," and token.depth == 1:
            given.append([])
        else:
            given[-1].append(token)
    named = {each[0].text: each[2:] for each in given if texts(each[1:2]) == ["="]}
    found = named | dict(
        zip((name for name in _ARGUMENTS if name not in named), (each for each in given if texts(each[1:2]) != ["="]))
    )
    if len(given) != len(_ARGUMENTS) or not all(found.get(name) for name in _ARGUMENTS):
        raise InputError(
            f"{source(formula, outcome)!r:.200} must have just a time and a status, as in Surv(time, status). Turn "
            "start-stop rows into a row per subject with from_intervals, and then write Surv(X, delta)."
        )
    return Surv(found["time"], found["event"], formula)
