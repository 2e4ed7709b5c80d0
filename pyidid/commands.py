"""What each `pyidid` command does."""

import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, cast, get_args

import pandas as pd

import pyidid
from pyidid.data.reading.adam import SUBJECT, subject_column
from pyidid.data.reading.table import column
from pyidid.errors import InputError, check_choice
from pyidid.files.write import write_atomically
from pyidid.r_bridge import install, session
from pyidid.report.figures.plots import OF_A_PAIR, PlotKind
from pyidid.report.wording.prose import versions
from pyidid.report.writers.output import check_table_path, document_writer
from pyidid.rules.rule import text_columns

_READING = ("sheet", "header_row", "encoding", "separator", "decimal", "text")
_EXTRAS = ("rpy2", "openpyxl", "xlrd", "pyarrow", "pyreadstat", "rdata", "python-docx", "distributed")
_DEMO_LABELS = {
    "N": "stays or deaths",
    "Z": "prescriber's preference",
    "L": "period",
    "cfi": "frailty index",
    "nhw": "non-Hispanic white",
}
#: The endpoints that have settings, and the flag for each setting.
_ENDPOINTS = {
    "weighted": (pyidid.Weighted, {"weight_by": "by", "death_weight": "death"}),
    "days_lost": (pyidid.DaysLost, {"length": "length"}),
}
_FIGURES = (".pdf", ".svg", ".png", ".tiff", ".eps")


def _check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Before any long work, and so that no input is overwritten."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path!r} is already an input or an output of this command. Write to another file.")
        if Path(path).is_dir() or not Path(path).absolute().parent.is_dir():
            raise InputError(f"{path!r} cannot be written. Give a file in a folder that exists.")
        taken.add(os.path.realpath(path))


def _pairs(flag: str, texts: Sequence[str]) -> list[tuple[str, str]]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"{flag} takes two parts joined by =, not {text!r}. See 'pyidid fit --help'.")
    return [(first, rest) for first, _, rest in (text.partition("=") for text in texts)]


def _control(options: dict[str, Any]) -> pyidid.Control:
    return pyidid.Control(**{name: options.pop(name) for name in ("horizon", "repeats") if name in options})


def _endpoint(options: dict[str, Any]) -> Any:
    name = options.pop("endpoint", "count")
    check_choice("--endpoint", name, ("count", "area", "time_lost", "rate", *_ENDPOINTS))
    settings = {}
    for owner, (_, flags) in _ENDPOINTS.items():
        for flag in set(flags) & set(options):
            if owner != name:
                raise InputError(f"--{flag.replace('_', '-')} is for --endpoint {owner}. Add that, or leave it out.")
            settings[flags[flag]] = options.pop(flag)
    if settings.get("by") == "1":
        settings["by"] = None
    return _ENDPOINTS[name][0](**settings) if name in _ENDPOINTS else name


def _chance(text: str, columns: pd.Index) -> float | str:
    if text not in columns:
        with suppress(ValueError, ZeroDivisionError):
            top, divided, bottom = text.partition("/")
            return float(top) / (float(bottom) if divided else 1)
    return text


def _propensity(text: str, columns: pd.Index, has_arms: bool) -> Any:
    if text in columns or not has_arms or "," not in text:
        return _chance(text, columns)
    parts = [part.strip() for part in text.split(",")]
    if "=" not in text:
        return [_chance(part, columns) for part in parts]
    return {arm: _chance(chance, columns) for arm, chance in _pairs("--propensity", parts)}


def _check_between(between: Sequence[str], arms: Sequence[str], of_a_pair: list[str]) -> None:
    if between and (len(arms) < 3 or len(set(between) & set(arms)) < 2):
        raise InputError(
            "--between takes two different treatments of three or more in --arms, spelt as they are there."
        )
    if of_a_pair and len(arms) > 2 and not between:
        raise InputError(
            f"{of_a_pair[0]} is about one treatment against one other. Choose two, as in --between {arms[1]} {arms[0]}."
        )


def fit(
    file: str,
    formula: str,
    plain: bool,
    no_deaths: bool,
    events: str | None = None,
    events_sheet: str | None = None,
    save: str | None = None,
    save_advice: str | None = None,
    report: str | None = None,
    table: str | None = None,
    plot: Sequence[str] = (),
    label: Sequence[str] = (),
    between: Sequence[str] = (),
    **options: Any,
) -> None:
    reference, arms = options.get("reference", ""), options.get("arms", ())
    layout: dict[str, Any] = {
        name: options.pop(name) for name in ("title", "subgroups", "exclusions", "min_cell") if name in options
    }
    plots, options["labels"] = _pairs("--plot", plot), dict(_pairs("--label", label))
    options["endpoint"] = _endpoint(options)
    others = {name: options.pop(name) for name in ("outcomes", "negative_controls") if name in options}
    if "by" in options and not others:
        raise InputError("--by names the kinds of other events. Add --outcomes FILE or --negative-controls FILE.")
    by = options.pop("by", "kind")
    of_a_pair = [f"--{name.replace('_', '-')}" for name in others]
    _check_between(between, arms, of_a_pair + [f"--plot {kind}" for kind, _ in plots if kind in OF_A_PAIR])
    inputs = [
        file,
        events,
        options.get("updates"),
        *others.values(),
        layout.get("exclusions"),
        reference if reference.endswith(".json") else None,
    ]
    _check_outputs([save, save_advice, report, table, *(path for _, path in plots)], inputs)
    if layout and not report and not (plots and set(layout) == {"min_cell"}):
        raise InputError(f"--{next(iter(layout)).replace('_', '-')} changes only a report. Add --report FILE.")
    for kind, path in plots:
        check_choice("--plot", kind, get_args(PlotKind))
        check_choice("the figure's ending", Path(path).suffix.lower(), _FIGURES)
    if report:
        document_writer(report)
    if "exclusions" in layout:
        layout["exclusions"] = pyidid.read_table(layout["exclusions"])
    if table:
        check_table_path(table)
    reading = {name: options.pop(name) for name in _READING if name in options}
    data = pyidid.read_table(file, **reading)
    if events:
        reading.update(sheet=events_sheet, header_row=None)
        options["events"] = pyidid.read_table(events, **reading)
    reading.update(sheet=None, header_row=None)
    if "updates" in options:
        options["updates"] = pyidid.read_table(options["updates"], **reading)
    others = {name: pyidid.read_table(path, **reading) for name, path in others.items()}
    if plain:
        options["time"] = None
    if options.get("safety") == "none":
        options["safety"] = None
    if no_deaths:
        options["death"] = None
    if reference in ("0", "1") and reference not in arms:
        options["reference"] = int(reference)
    elif reference.endswith(".json"):
        options["reference"] = pyidid.load(reference)
    if options.get("folds", "").isdigit():
        options["folds"] = int(options["folds"])
    if "propensity" in options:
        options["propensity"] = _propensity(options["propensity"], data.columns, bool(arms))
    control = _control(options)
    limits: dict[str, Any] = {name: options.pop(name) for name in ("margin", "max_share") if name in options}
    result = pyidid.idid(formula, data, control=control, **options)
    if between:
        result = result.between(*between)
        limits |= {"reference": options["reference"]} if "reference" in options else {}
    if limits:
        result = result.relearn(**limits)
    for name, kinds in others.items():
        layout[name] = getattr(result, name)(kinds, by, outside=options.get("outside", "error"))
    print(summary := result.summary(negative_controls=layout.get("negative_controls")))
    if len(options.get("t", [])) > 1:
        print(f"\n{pyidid.format_table(result.effects)}")
    for name in others:
        print(f"\n{layout[name]!r}")
    if report:
        result.report(report, **layout)
    for kind, path in plots:
        image, figure = io.BytesIO(), result.plot(cast(PlotKind, kind), min_cell=layout.get("min_cell"))
        figure.savefig(image, format=Path(path).suffix[1:].lower(), dpi=300)
        write_atomically(path, image.getvalue())
    if table:
        pyidid.write_table(result.tidy(), table)
    if save:
        result.save(save)
        if summary.verdict.choice != "rule":
            print(f"\n{save} holds the learned rule, which is not the advice. --save-advice writes the advised policy.")
    if save_advice and summary.verdict.rule:
        summary.verdict.rule.save(save_advice)


def predict(
    rule: str, file: str, labels: bool, id: str | None = None, output: str | None = None, **reading: Any
) -> None:
    _check_outputs([output], [rule, file])
    saved = pyidid.load(rule)
    kept = [id or "id", SUBJECT, *text_columns(saved), *reading.pop("text", ())]
    data = pyidid.read_table(file, text=kept, **reading)
    decisions = pd.DataFrame({"decision": saved.predict(data, labels=labels)})
    if (name := subject_column(data, id or "id")) in data.columns or id:
        decisions.insert(0, name, column(data, name, "--id").to_numpy(), allow_duplicates=True)
    text = pyidid.format_table(decisions, "csv")
    if output:
        write_atomically(output, text)
    else:
        sys.stdout.write(text.replace("\r\n", "\n"))


def intervals(
    file: str,
    data: str,
    events: str | None = None,
    updates: str | None = None,
    columns: list[str] | None = None,
    **options: Any,
) -> None:
    paths = [data, events, updates]
    _check_outputs(paths, [file])
    if columns and not updates:
        raise InputError("--columns names the covariates of a table of updates. Add --updates FILE.")
    for path in filter(None, paths):
        check_table_path(path)
    rows = pyidid.read_table(file, **{name: options.pop(name) for name in _READING if name in options})
    tables = pyidid.from_intervals(rows, updates=columns or bool(updates), **options)
    for table, output in zip(tables, paths):
        if output:
            pyidid.write_table(table, output)


def study(t: list[float] | None = None, table: str | None = None, **options: Any) -> None:
    _check_outputs([table, options.get("path")], [])
    if table:
        check_table_path(table)
    if isinstance(options.get("safety"), str):  # A study has the paper's constraint unless it is given a level.
        del options["safety"]
    control = _control(options)
    result = pyidid.run_study(landmarks=t, control=control, **options)
    print(result)
    if table:
        pyidid.write_table(result.summary(), table)


def plan(effect: float, n: int | None = None, power: float = 0.8, **study: Any) -> None:
    n = pyidid.sample_size(effect, power, **study) if n is None else n
    print(f"With {n:,} people the power is {pyidid.power(effect, n, **study):.1%}.")


def demo(report: str | None = None) -> None:
    from pyidid import claims

    _check_outputs([report], [])
    if report:
        document_writer(report)
    drug: dict[str, Any] = {"treatment": "drug", "treated": "metformin"}
    fills, enrolment, stays, patients = claims.simulate_dispensings(200_000)
    print(f"A simulated claims extract: {len(fills):,} fills and {len(stays):,} lines for hospital stays.\n")
    users = claims.new_users(fills, enrolment, patients=patients)
    data, events = claims.follow_up(users.data, claims.episodes(stays), unit="days", outside="drop", count_death=True)
    instrument = claims.provider_instrument(data, events, cut=-0.15, **drug)
    print(users, instrument, sep="\n\n", end="\n\n", flush=True)
    result = pyidid.idid(
        "N ~ age + cfi + male + nhw | Z | L",
        instrument.data.assign(L=instrument.data["index_date"].dt.year >= 2022),
        events=instrument.events,
        t=365,
        cluster="provider",
        labels=_DEMO_LABELS,
        **drug,
    )
    print(result)
    if report:
        result.report(report)
        print(f"\nThe report is in {report}")


def doctor() -> None:
    found = versions()
    for name in _EXTRAS:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed (optional)"
    version = install.r_version(install.r_home())
    found["R"] = ".".join(map(str, version)) if version else "not found (optional)"
    try:
        found |= {f"R {name}": session.package_version(name) or "not installed" for name in ("rgenoud", "survival")}
        session.require("rgenoud", "survival")
        found["R bridge"] = "ready"
    except InputError as error:
        found["R bridge"] = f"not ready (optional). {error}"
    for name, version in found.items():
        print(f"{name:<16} {version}")
