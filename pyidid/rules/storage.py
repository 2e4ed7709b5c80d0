"""Rules as versioned JSON. docs/saving.md describes the format."""

import json
from collections.abc import Collection
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from pyidid.data.formula.parts import parse_terms
from pyidid.data.formula.terms import Terms
from pyidid.data.reading.dtypes import label
from pyidid.data.reading.limits import MAX_ARMS, MAX_COLUMNS, MAX_FORMULA_LENGTH, MAX_LABEL_LENGTH
from pyidid.errors import InputError, listing
from pyidid.rules.budget import refuse_costly
from pyidid.rules.card import Card, Item, Test, columns_of
from pyidid.rules.line import Chance, Line
from pyidid.rules.lines import Lines
from pyidid.rules.sources import InColumn, OnTerms, Source
from pyidid.rules.tree import Leaf, Split
from pyidid.version import __version__

FORMAT = "pyidid-rule"
#: Version 2 adds what to do with gaps, 3 cards, and 4 more than two treatments. A rule is written in the first version
#: that holds it.
VERSIONS = (1, 2, 3, 4)
_MOST_BYTES = 20_000_000
#: Searches stop at 3, and each split is a step for every row.
_MOST_DEPTH = 10
_MOST_POINTS = 1000
#: A spline's knots, with those repeated at its ends.
_MOST_IN_STATE = 2 * MAX_COLUMNS


def as_text(source: Source, about: dict[str, Any]) -> str:
    if isinstance(source, InColumn):
        body: dict[str, Any] = {"column": source.name}
    elif isinstance(source, OnTerms):
        if unsafe := source.terms.unsafe_factors():
            raise InputError(
                f"{listing(unsafe)} cannot be saved, because a saved rule may hold only arithmetic and the standard "
                "transforms. Compute it as a column of the table and fit again."
            )
        terms = source.terms
        body = {
            "terms": {
                "text": terms.text,
                "variables": terms.variables,
                "names": terms.names,
                "column_levels": terms.column_levels,
                "factor_levels": terms.factor_levels,
                "transforms": _encode_state(terms.transforms),
            },
            "model": _encode_model(source.model),
        }
        if terms.fills is not None:
            body["missing"] = {"fills": terms.fills, "indicated": terms.indicated}
    else:
        raise InputError(
            "This rule is the reference, which was given as an array or a function and so cannot be saved. "
            "Give the reference as a column name or a rule."
        )
    version = 3 if isinstance(getattr(source, "model", None), Card) else 2 if "missing" in body else 1
    version = 4 if len(about["labels"]) > 2 else version
    header = {"format": FORMAT, "version": version, "written_by": f"pyidid {__version__}"}
    text = json.dumps(header | about | body, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    try:
        _decode(json.loads(text))
    except ValueError as error:
        raise InputError(f"This rule could not be opened again: {error}. Compute those terms in the table.") from None
    return text


def read(path: str | PathLike) -> tuple[Source, dict[str, Any]]:
    try:
        with Path(path).open("rb") as file:
            return from_text(file.read(_MOST_BYTES), str(path))
    except OSError as error:
        raise InputError(f"{str(path)!r} cannot be read: {error.strerror}. Check the path.") from None


def from_text(text: str | bytes, path: str) -> tuple[Source, dict[str, Any]]:
    """The source of a saved rule, and its other fields."""
    try:
        saved = json.loads(text)
    except (ValueError, RecursionError):
        saved = None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise InputError(f"{path!r} is not a whole saved rule. Give a file written by fit.save.")
    if saved.get("version") not in VERSIONS:
        raise InputError(
            f"{path!r} has format version {saved.get('version')!r:.40}, and this pyidid reads versions "
            f"{listing(VERSIONS)}. Upgrade pyidid."
        )
    try:
        return _decode(saved)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path!r} is damaged ({error!s:.300}). Save the rule again.") from None


def _decode(saved: dict[str, Any]) -> tuple[Source, dict[str, Any]]:
    labels = tuple(_single(str(each)) for each in saved["labels"])
    levels = tuple(map(_single, saved["levels"])) if saved["version"] == 4 else ()
    if len(labels) != (len(levels) or 2) or (
        saved["version"] == 4 and not 2 < len(set(labels)) == len(labels) <= MAX_ARMS
    ):
        raise ValueError("the labels do not match the treatments")
    # `predict` gives the levels and the rule reads by its labels, so they must be the same treatments.
    if levels not in ((), labels) and tuple(map(label, levels)) != labels:
        raise ValueError("the levels do not match the labels")
    gap = None if saved["gap"] is None else float(saved["gap"])
    source = InColumn(str(saved["column"])) if "column" in saved else _decode_source(saved)
    about = {"labels": labels, "levels": levels, "status": str(saved["status"]), "gap": gap}
    return source, about | {"certified": bool(saved["certified"])}


def _single(value: Any) -> Any:
    if not isinstance(value, str | int | float):
        raise ValueError("a level or a fill is not a single value")
    if len(str(value)) > MAX_LABEL_LENGTH:
        raise ValueError(f"a label is past the limit of {MAX_LABEL_LENGTH:,} characters")
    return value


def _decode_levels(saved: dict[str, Any], owners: Collection[str]) -> dict[str, list]:
    found = {name: [*map(_single, levels)] for name, levels in saved.items()}
    if not all(name in owners and len(set(levels)) == len(levels) <= MAX_COLUMNS for name, levels in found.items()):
        raise ValueError("the levels do not match the terms")
    return found


def _decode_source(saved: dict[str, Any]) -> OnTerms:
    stored = saved["terms"]
    if len(stored["names"]) > 2 * MAX_COLUMNS or len(" ".join(stored["variables"])) > MAX_FORMULA_LENGTH:
        raise ValueError("it names more columns than a formula can")
    parsed = parse_terms(str(stored["text"]), set(stored["variables"]))
    if list(parsed.columns) != stored["variables"]:
        raise ValueError("the variables do not match the terms")
    terms = Terms(
        parsed,
        column_levels=_decode_levels(stored["column_levels"], parsed.columns),
        factor_levels=_decode_levels(stored["factor_levels"], parsed.factors),
        transforms={code: _decode_state(state) for code, state in stored["transforms"].items()},
        names=tuple(map(str, stored["names"])),
    )
    if saved["version"] == 2 or (saved["version"] > 2 and "missing" in saved):
        fills = {name: _single(fill) for name, fill in saved["missing"]["fills"].items()}
        terms = replace(terms, fills=fills, indicated=tuple(saved["missing"]["indicated"]))
        if (
            set(fills) != set(terms.variables)
            or not set(terms.indicated) <= set(fills)
            or len(terms.indicated) > len(fills)
        ):
            raise ValueError("the fills do not match the terms")
        if terms.names[len(terms.names) - len(terms.indicated) :] != tuple(f"missing({n})" for n in terms.indicated):
            raise ValueError("the indicators do not match the terms")
    if unsafe := terms.unsafe_factors():
        raise ValueError(f"{listing(unsafe)} is not a standard term, and will not be run")
    refuse_costly(terms)
    if saved["version"] == 3 and saved["model"]["kind"] == "card":
        return OnTerms(terms, _decode_card(saved["model"], terms))
    return OnTerms(terms, _decode_model(saved["model"], len(terms.names), len(saved["labels"])))


def _whole(value: Any) -> int:
    if not isinstance(value, int) or abs(value) > _MOST_POINTS:
        raise ValueError("points and thresholds must be small whole numbers")
    return value


def _decode_card(saved: dict[str, Any], terms: Terms) -> Card:
    columns = {column.name: column for column in columns_of(terms)}
    items: list[Item] = []
    for item in saved["items"]:
        column, test, value = columns[item["column"]], item["test"], _single(item["value"])
        if column.levels is None:
            value = value if isinstance(value, int) and abs(value) <= 1 else float(value)
            fits = test in get_args(Test) and np.isfinite(value)
        else:
            fits = test == "==" and value in column.levels
        if not fits or len(items) >= _MOST_POINTS:
            raise ValueError("the card does not match the terms")
        items.append(Item(column, test, value, _whole(item["points"])))
    return Card(tuple(items), _whole(saved["threshold"]))


def _encode_model(model: Any) -> dict[str, Any]:
    if isinstance(model, Card):
        items = [vars(item) | {"column": item.column.name} for item in model.items]
        return {"kind": "card", "items": items, "threshold": model.threshold}
    if isinstance(model, Line):
        return {"kind": "line", "coef": model.coef.tolist()}
    if isinstance(model, Lines):
        return {"kind": "lines", "arms": model.arms, "coef": model.coef.tolist()}
    if isinstance(model, Chance):
        return {"kind": "chance", "coef": model.line.coef.tolist()}
    if isinstance(model, Leaf):
        return {"kind": "leaf", "treat": model.treat}
    sides = {"low": _encode_model(model.low), "high": _encode_model(model.high)}
    return {"kind": "split", "column": model.column, "cut": model.cut, "binary": model.binary, **sides}


def _decode_model(saved: dict[str, Any], columns: int, arms: int, depth: int = 0) -> Any:
    if saved["kind"] == "lines" and arms > 2 and not depth:
        given, coef = tuple(saved["arms"]), np.array(saved["coef"], dtype=float)
        known = all(type(arm) is int and 0 <= arm < arms for arm in given) and 0 < len(given) == len(set(given))
        if not known or coef.shape != (len(given), columns + 1) or not np.isfinite(coef).all():
            raise ValueError("the coefficients do not match the terms")
        return Lines(given, coef)
    if saved["kind"] in ("line", "chance") and arms == 2 and not depth:
        coef = np.array(saved["coef"], dtype=float)
        if coef.shape != (columns + 1,) or not np.isfinite(coef).all():
            raise ValueError("the coefficients do not match the terms")
        return Line(coef) if saved["kind"] == "line" else Chance(Line(coef))
    if saved["kind"] == "leaf" and type(saved["treat"]) is (bool if arms == 2 else int) and 0 <= saved["treat"] < arms:
        return Leaf(saved["treat"])
    splits = saved["kind"] == "split" and depth < _MOST_DEPTH
    if not splits or saved["column"] not in range(columns) or not np.isfinite(float(saved["cut"])):
        raise ValueError("the tree does not match the terms")
    low, high = (_decode_model(saved[side], columns, arms, depth + 1) for side in ("low", "high"))
    return Split(int(saved["column"]), float(saved["cut"]), bool(saved["binary"]), low, high)


def _encode_state(value: Any) -> Any:
    """JSON has no arrays of numbers or whole-number keys of its own, so those are tagged."""
    if isinstance(value, dict):
        if all(isinstance(key, str) for key in value):
            return {key: _encode_state(item) for key, item in value.items()}
        return {"$pairs": [[int(key), _encode_state(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray):
        return {"$array": value.tolist()}
    if isinstance(value, list | tuple):
        return [_encode_state(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode_state(value: Any, key: object = None) -> Any:
    if isinstance(value, dict) and "$array" not in value:
        return {key: _decode_state(item, key) for key, item in value.get("$pairs", value.items())}
    numbers = np.array(value["$array"] if isinstance(value, dict) else value, dtype=float)
    # NumPy would pair each row of a matrix with every patient. Only a spline's constraints are one.
    if numbers.size > _MOST_IN_STATE or numbers.ndim > 1 + (key == "constraints"):
        raise ValueError("a transform holds too many numbers")
    return numbers if isinstance(value, dict) else value
