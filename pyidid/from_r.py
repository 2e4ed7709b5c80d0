"""The one way in for the R package. It turns arguments, results, errors and warnings into what R can hold."""

import copy
import inspect
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import asdict, fields, is_dataclass, replace
from functools import reduce
from typing import Any

import joblib
import numpy as np
import pandas as pd

import pyidid
from pyidid.claims.sql.database import Database
from pyidid.claims.sql.table import Table
from pyidid.data.cohort import flow
from pyidid.data.reading.adam import subject_column
from pyidid.data.reading.dtypes import plain
from pyidid.data.reading.ids import find_ids, subject_ids
from pyidid.data.reading.table import as_frame
from pyidid.errors import IdidWarning, InputError, RBridgeError, check_choice, suggestion
from pyidid.estimate import Estimate
from pyidid.fit import Evaluation, Fit, analysis_of
from pyidid.inference.decision.verdict import Verdict
from pyidid.r_bridge import session, wire
from pyidid.r_bridge.rgenoud import Rgenoud
from pyidid.report.figures.canvas import literal
from pyidid.report.tables.noted import NotedTable
from pyidid.rules.reference import Behavioural
from pyidid.rules.rule import Rule, rule_from_text, rule_text, text_columns

_DPI = 150
_GRAPHICAL = {"main": "title", "xlab": "xlabel", "ylab": "ylabel", "xlim": "xlim", "ylim": "ylim"}


def _saved(rule: Rule) -> str | None:
    """The rule's file as text, which an R object can keep; None for a rule that cannot be saved."""
    try:
        return rule_text(rule)
    except InputError:
        return None


def _answered(reply: Mapping[str, Any], error: type[InputError]) -> Any:
    if "error" in reply:
        raise error(reply["error"])
    return _read(reply["value"])


def _make(sent: Mapping[str, Any]) -> Any:
    if sent["kind"] == "setting":
        return _called(getattr(pyidid, sent["name"]), [], _read(sent["options"]) or {})
    if sent["kind"] == "function":
        return lambda table: _answered(sent["call"](wire.write_table(table)), InputError)
    return rule_from_text(sent["text"])


def _read(sent: Any) -> Any:
    return wire.read(sent, _make)


def _estimates(found: Mapping[str, Estimate | None]) -> pd.DataFrame:
    rows = {term: asdict(each) | {"p_value": each.p_value} for term, each in found.items() if each is not None}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("term")


def _fit(fit: Fit) -> dict[str, Any]:
    """With all that R must keep to print, tidy and predict after the Python object has gone."""
    analysis, shares = analysis_of(fit), {}
    found = {name: getattr(fit, name) for name in ("gain", "survival_gain", "gain_in_sample")}
    if (cohort := analysis.cohort).many_arms:
        shares = dict(zip((f"share[{arm}]" for arm in cohort.arms), cohort.sampling.shares_of(analysis.decisions)))
    for pair in analysis.pairs:
        arm = f"[{pair.cohort.arms[1]}]" if cohort.many_arms else ""
        found |= {f"{term}{arm}": pair.effect(outcome) for term, outcome in pair.outcomes().items()}
    glance = {
        "nobs": len(analysis.cohort),
        "t": np.nan if fit.t is None else fit.t,
        "method": analysis.scores.method,
        "status": fit.rule.status,
        "certified": fit.rule.certified,
        **(shares or {"share_treated": analysis.share_treated}),
        "personalising_helps": fit.personalising_helps,
        "first_stage": fit.diagnostics.first_stage.estimate,
        "f_statistic": fit.diagnostics.f_statistic,
        "dropout": fit.diagnostics.dropout,
    }
    tables = {"estimates": _estimates(found), "glance": pd.DataFrame([glance])}
    written: dict[str, Any] = {name: wire.write_table(table) for name, table in tables.items()}
    verdict = {"choice": fit.verdict.choice, "text": str(fit.verdict), "rule": _write(fit.verdict.rule)}
    verdict["personalising_helps"] = fit.personalising_helps
    verdict["arm"] = fit.verdict.arm
    written["summary"] = str(fit.summary())
    written["used"] = wire.write_rows(analysis.cohort.table.index)
    return {"kind": "fit", "handle": fit, "text": repr(fit), "verdict": verdict, "rule": _write(fit.rule)} | written


def _decorated(figure: Any, settings: Mapping[str, Any]) -> Any:
    """With R's titles and limits."""
    for name, value in settings.items():
        if name == "main" and len(figure.axes) > 1:
            figure.suptitle(literal(str(value)))
            continue
        for panel in figure.axes:
            panel.set(**{_GRAPHICAL[name]: value if name.endswith("lim") else literal(str(value))})
    return figure


def _picture(figure: Any) -> dict[str, Any]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure.set_dpi(_DPI)
    pixels, (width, height) = FigureCanvasAgg(figure).print_to_buffer()
    return {"kind": "picture", "handle": figure, "pixels": bytearray(pixels), "width": width, "height": height}


def _parts(result: Any) -> dict[str, Any]:
    names = [field.name for field in fields(result)] if is_dataclass(result) else list(vars(result))
    shown = ("reading", "cells", "leaving", "balance", "influential", "doubts", "warnings")
    names += [name for name in shown if hasattr(type(result), name)]
    return {name: getattr(result, name) for name in names if not name.startswith("_")}


def _coef(rule: Rule) -> Any:
    """With more than two treatments it is a matrix."""
    if not isinstance(coef := rule.coef, pd.DataFrame):
        return _write(coef)
    return _for_r(coef) | {"dimnames": [list(coef.index), list(coef.columns)]}


def _write(result: Any) -> Any:
    if result is None or isinstance(result, str | bool | int | float):
        return {"kind": "plain", "value": float(result) if type(result) is int else result}
    if isinstance(result, np.generic):
        return _write(result.item())
    if isinstance(result, Fit):
        return _fit(result)
    if isinstance(result, Verdict):
        return _write(str(result))
    if isinstance(result, Rule):
        about = {"saved": _saved(result), "coef": _coef(result), "categories": text_columns(result)}
        about["arms"] = list(result.labels) if len(result.labels) > 2 else None
        card = {"card": _write(result.card), "threshold": _write(result.threshold)}
        return {"kind": "rule", "text": str(result)} | about | card
    if isinstance(result, Estimate | Evaluation):
        return _write(_estimates(result._asdict() if isinstance(result, Evaluation) else {"estimate": result}))
    if isinstance(result, Database | Table):
        return {"kind": "remote", "handle": result, "text": repr(result), "is_table": isinstance(result, Table)}
    if isinstance(result, pd.DataFrame):
        return wire.write_table(result)
    if isinstance(result, pd.Series | np.ndarray):
        names = [*map(str, result.index)] if isinstance(result, pd.Series) and result.index.dtype.kind == "O" else None
        rows = wire.write_rows(result.index) if isinstance(result, pd.Series) else None
        return {"kind": "vector", "value": wire.write_column(pd.Series(result)), "names": names, "rows": rows}
    if hasattr(result, "savefig"):
        return _picture(result)
    if isinstance(result, list | tuple) and not hasattr(result, "_asdict"):
        return {"kind": "items", "items": [*map(_write, result)], "names": None}
    parts = (
        result if isinstance(result, Mapping) else result._asdict() if hasattr(result, "_asdict") else _parts(result)
    )
    if all(value is None or np.isscalar(value) for value in parts.values()):
        return _write(pd.DataFrame([{name: np.nan if value is None else value for name, value in parts.items()}]))
    return {"kind": "items", "items": [*map(_write, parts.values())], "names": list(parts)}


def _shown(result: Any) -> Any:
    """A result that has its own way to print keeps that, and its plot, beside its values."""
    written, printers = _write(result), (type(result).__str__, type(result).__repr__)
    files = (each.__code__.co_filename for each in printers if hasattr(each, "__code__"))
    is_ours = any(file.startswith(os.path.dirname(__file__)) for file in files)
    if not is_ours or written["kind"] not in ("table", "items") or isinstance(result, Estimate):
        return written
    plots = result.draw is not None if isinstance(result, NotedTable) else hasattr(result, "plot")
    notes = [] if getattr(result, "source", None) else written.get("notes", [])
    return {"kind": "result", "handle": result, "text": str(result), "plots": plots, "value": written, "notes": notes}


def _called(function: Callable, arguments: list, options: dict[str, Any]) -> Any:
    signature = inspect.signature(function)
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        hints = "".join(suggestion(name, signature.parameters) for name in options if name not in signature.parameters)
        raise InputError(f"{getattr(function, '__name__', 'plot')}: {error}.{hints}") from None
    return function(*arguments, **options)


def _within(chosen: np.ndarray, options: dict[str, Any]) -> dict[str, Any]:
    """The arguments for R's `subset =`. The events of those left out go with them; a stranger's still raise doubt."""

    def cut(values: Any) -> Any:
        return np.asarray(values)[chosen] if isinstance(values, list) and len(values) == len(chosen) else values

    data, id = options["data"], options.get("id") or "id"
    steps = [("In the table", len(data)), ("Outside the subset", int(chosen.sum()))]
    changed: dict[str, Any] = {"data": flow.record(data[chosen].copy(), steps)}
    for name in ("events", "updates"):
        if (
            isinstance(table := options.get(name), pd.DataFrame)
            and (whose := subject_column(table, id)) in table.columns
        ):
            rows = find_ids(subject_ids(data, id, required=True), table[whose])
            changed[name] = table[(rows < 0) | chosen[rows]]
    if (reference := options.get("reference")) is not None:
        is_fitted = isinstance(reference, Behavioural)
        changed["reference"] = replace(reference, subset=cut(reference.subset)) if is_fitted else cut(reference)
    return options | changed


def _with_grouping(fit: Fit, vector: pd.DataFrame) -> tuple[Fit, str]:
    """A fit whose table holds R's vector, and its name there. R's own fit stays as it was."""
    cohort, name = analysis_of(fit).cohort, str(vector.columns[0])
    values = as_frame(vector)[name].loc[cohort.table.index]
    # A copy of the treatment or the outcome must be refused as they are.
    for own in cohort.after_baseline:
        if own in cohort.table and plain(cohort.table[own]).tolist() == plain(values).tolist():
            return fit, own
    if name in cohort.table and cohort.table[name].equals(values):
        return fit, name
    name = f"{name} (as given)" if name in cohort.table else name
    fit, analysis = copy.copy(fit), copy.copy(analysis_of(fit))
    analysis.cohort = replace(cohort, table=cohort.table.assign(**{name: values}))
    fit._analysis = analysis  # noqa: SLF001
    return fit, name


def _run(owner: Any, name: str, arguments: list, options: dict[str, Any]) -> Any:
    if isinstance(options.get("control"), Mapping):
        options["control"] = _called(pyidid.Control, [], options["control"])
    if owner is None and "subset" in options and "data" in options:
        options = _within(np.atleast_1d(options.pop("subset")), options)
    if name in ("format_table", "write_table"):  # They would print R's row numbers as a column.
        arguments = [each.rename_axis(None) if isinstance(each, pd.DataFrame) else each for each in arguments]
    if name in ("subgroups", "effect_curve", "plot_by") and isinstance(arguments[-1], pd.DataFrame):
        owner, arguments[-1] = _with_grouping(owner, arguments[-1])
    if name in ("plot", "plot_by") and (asked := {each: options.pop(each) for each in _GRAPHICAL if each in options}):
        return _decorated(_run(owner, name, arguments, options), asked)
    if name == "intervals":
        return np.array([Estimate(*row).interval(options["level"]) for row in arguments[0]]).ravel()
    if name == "table_names":
        return np.array(list(owner) if isinstance(owner, Database) else owner.columns, dtype=object)
    if name == "plot_by":
        check_choice("kind", arguments[0], ("subgroups", "effect_curve"))
        return getattr(owner, arguments[0])(arguments[1]).plot(**options)
    try:
        member: Any = reduce(getattr, name.split("."), pyidid if owner is None else owner)
    except InputError:  # It may be an AttributeError too, and says more.
        raise
    except AttributeError:
        raise InputError(f"pyidid has no {name!r}. See the API reference.") from None
    search = options.get("search", analysis_of(owner).question.search if isinstance(owner, Fit) else None)
    # R can be called back only from the thread that it called.
    with joblib.parallel_config("sequential") if isinstance(search, Rgenoud) or search == "rgenoud" else nullcontext():
        return _called(member, arguments, options) if callable(member) else member


def call(owner: Any, name: str, arguments: Any, options: Any) -> dict[str, Any]:
    """A member of `owner`, or of pyidid, called with R's arguments. Nothing is raised, so R sees no traceback."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IdidWarning)
        try:
            reply = {"value": _shown(_run(_read(owner), name, _read(arguments), _read(options) or {}))}
        except InputError as error:
            reply = {"error": str(error), "class": "pyidid_input_error"}
        except Exception as error:
            reply = {"error": f"{type(error).__name__}: {error}", "class": "pyidid_python_error"}
    return reply | {"warnings": list(dict.fromkeys(str(entry.message) for entry in caught))}


def _for_r(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {"kind": "items", "items": [*map(_for_r, value.values())], "names": list(value)}
    if isinstance(value, str):
        return _write(value)
    array = np.asarray(value, dtype=float)
    shape = list(array.shape) if array.ndim == 2 else None
    return _write(array.ravel(order="F")) | {"shape": shape}


def attach(run: Callable[[str, list], Mapping[str, Any]], package_version: Callable[[str], str]) -> str:
    """Have the calling R do R's part. Returns the R code that `run` must know."""

    def in_r(function: str, arguments: list) -> np.ndarray:
        return np.array(_answered(run(function, [*map(_for_r, arguments)]), RBridgeError), dtype=float, ndmin=1)

    session.host = session.Host(in_r, package_version)
    return "\n".join(map(session.r_source, session.SOURCES))
