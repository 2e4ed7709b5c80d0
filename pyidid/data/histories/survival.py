"""An outcome `Surv(time, status)`: follow-up that ends in one event, with no count beside it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from pyidid.data.cohort.layout import Layout
from pyidid.data.formula.conditions import condition_columns
from pyidid.data.formula.parts import ModelFormula
from pyidid.data.formula.surv import Surv
from pyidid.data.formula.syntax import Token, as_term, texts
from pyidid.data.histories.endpoints import Endpoint, TimeLost, TimeToEvent, resolve_endpoint
from pyidid.data.reading import adam
from pyidid.data.reading.dtypes import label
from pyidid.data.reading.labels import read_labels, truth
from pyidid.data.reading.table import column, is_missing, meant
from pyidid.errors import InputError, listing, warn

_MAY_MARK_CENSORING = re.compile(r"(?i).*CNSR.*|(is_?)?censor(ed)?")


def with_surv(
    parts: ModelFormula, frame: pd.DataFrame, layout: Layout, has_events: bool
) -> tuple[ModelFormula, Layout]:
    """With follow-up, its end and the endpoint as a `Surv` gives them, and the status column as the outcome."""
    if (surv := parts.surv) is None:
        if layout.maximize and layout.time is not None:
            raise InputError(
                "maximize=True is for a plain outcome, with time=None, or for the time to a good event, as in "
                '"Surv(days, discharged) ~ age". Events that are counted over follow-up are harms.'
            )
        return parts, layout
    if not _is_name(surv.time):
        raise InputError(
            f"The time in Surv() must be a single column, not {surv.text(surv.time)!r:.200}. Compute it in the table."
        )
    time = _column(frame, surv.time[0], "the time in Surv()")
    for clash, argument in (
        (layout.time not in (Layout.time, time), "time="),
        (layout.death not in (Layout.death, surv.text(surv.status)), "death="),
        (has_events, "events="),
        (resolve_endpoint(layout.endpoint) not in (Endpoint(), TimeLost()), "endpoint="),
    ):
        if clash:
            raise InputError(
                f"{parts.outcome} is the whole outcome, so leave {argument} out. To count events beside death, put "
                "the count's name left of '~', and give time= and death=."
            )
    status, ended, marked = _status(frame, surv, time)
    endpoint = TimeToEvent(time, marked, layout.maximize)
    return replace(parts, outcome=status), replace(layout, time=time, death=ended, endpoint=endpoint)


def _is_name(tokens: Sequence[Token]) -> bool:
    return len(tokens) == 1 and tokens[0].kind in ("name", "quoted")


def _column(frame: pd.DataFrame, token: Token, role: str) -> str:
    return str(column(frame, meant(token.column, frame.columns) or token.column, role).name)


def _status(frame: pd.DataFrame, surv: Surv, time: str) -> tuple[str, str, str]:
    """The status column, the event as `death=` would give it, and what marks the event, for a reader."""
    if texts(surv.status[:2]) == ["1", "-"] and _is_name(surv.status[2:]):
        name = _column(frame, surv.status[2], "the status in Surv()")
        return name, f"{as_term(name)} == 0", f"{name} is 0"
    if not _is_name(surv.status):
        text = surv.text(surv.status)
        if not (names := [name for name in condition_columns(frame, text, "the status in Surv()") if name != time]):
            raise InputError(f"The status in Surv() must read a column of its own, which {text!r:.200} does not.")
        return names[0], f"({text})", text
    name = _column(frame, surv.status[0], "the status in Surv()")
    values = adam.with_no(frame[name])
    levels = read_labels(values[~is_missing(values)]).levels.tolist()

    def call(level: object) -> str:
        return f"Surv({as_term(time)}, {as_term(name)} == {repr(level) if isinstance(level, str) else label(level)})"

    if _MAY_MARK_CENSORING.fullmatch(name):
        raise InputError(
            f"{name!r} is named as if it marked the censored, but Surv() takes what marks the event. If 0 is the "
            f"event, as in ADaM, write {call(0)}. Otherwise write {call(1)}."
        )
    if None not in map(truth, levels):
        return name, name, f"{name} is {next((label(level) for level in levels if truth(level)), 1)}"
    if {*map(label, levels)} == {"1", "2"}:
        warn(f"{name!r} holds 1 and 2, so as in R, 2 is read as the event and 1 as censored. {call(2)} says so.")
        return name, f"{as_term(name)} == 2", f"{name} is 2"
    raise InputError(
        f"{name!r} holds {listing(levels)}, so it is unclear which is the event. Name it, as in {call(levels[-1])}. "
        "Every other value is then read as censored, so a competing event is not allowed for."
    )
