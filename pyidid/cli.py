"""The `pyidid` command: its arguments, and how it reports errors."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from pyidid.errors import InputError
from pyidid.version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pyidid: error: {message}. See '{self.prog} --help'.\n")


def _reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files, where the file itself is ambiguous")
    group.add_argument("--sheet", help="a workbook's sheet")
    group.add_argument("--header-row", type=int, help="the row of the column names, from 1")
    group.add_argument("--encoding", help="such as cp1250")
    group.add_argument("--separator", help="one character")
    group.add_argument("--decimal", help=". or ,")
    group.add_argument("--text", action="append", metavar="COLUMN", help="keep a column of codes as it is written")


def _safety(text: str) -> float | str:
    return text.lower() if text.lower() in ("none", "auto") else float(text)


def _analysis_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--t", type=float, nargs="+", help="one or more landmarks")
    parser.add_argument("--learners", help="auto, parametric or reference")
    parser.add_argument("--search", help="native (default), tree, points or rgenoud")
    parser.add_argument(
        "--safety", type=_safety, help="show at this level, such as 0.95, that survival is kept; or none"
    )
    parser.add_argument("--smooth", action=argparse.BooleanOptionalAction, help="search on smoothed scores")
    parser.add_argument("--horizon", type=float, help="where histories are stopped (default t)")
    parser.add_argument("--repeats", type=int, help="cross-fit this many times and average (default 1)")
    parser.add_argument("--seed", type=int, help="default 0")
    parser.add_argument("--n-jobs", type=int, help="cores to use (default all)")


def _report_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the report, figures and tables")
    group.add_argument("--report", metavar="FILE", help="write a report as .html or .docx, or its tables as .xlsx")
    group.add_argument("--table", metavar="FILE", help="write the estimates as .csv, .xlsx, .docx, .tex, .html or .txt")
    group.add_argument("--plot", action="append", metavar="KIND=FILE", help="such as curves=figure1.pdf")
    group.add_argument("--label", action="append", metavar="NAME=TEXT", help='such as "N=hospital stays"')
    group.add_argument("--unit", help="the unit of time, such as days")
    group.add_argument("--title", help="the report's title")
    group.add_argument("--subgroups", nargs="+", metavar="COLUMN", help="what the report gives effects by")
    group.add_argument("--exclusions", metavar="FILE", help="a table of reasons, with a column patients_left")
    group.add_argument("--min-cell", type=int, help="hide counts under this, such as 11, in the report and figures")


def _planning_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--effect", type=float, required=True, help="the average effect, or a rule's gain")
    parser.add_argument("--first-stage", type=float, required=True, help="1 in a trial")
    parser.add_argument("--sd", type=float, required=True, help="the outcome's standard deviation")
    target = parser.add_mutually_exclusive_group()
    target.add_argument("--n", type=int, help="the number of people")
    target.add_argument("--power", type=float, help="default 0.8")
    parser.add_argument("--cells", type=float, nargs="+", help="four shares (default equal), or two with no period")
    parser.add_argument("--switched", type=float, help="the share whose treatment a fixed rule changes")
    parser.add_argument("--cluster-size", type=float, help="people in a cluster in one period")
    parser.add_argument("--icc", type=float, help="the correlation of their outcomes")
    parser.add_argument("--dropout", type=float, help="the share censored before t")
    parser.add_argument("--alpha", type=float, help="default 0.05")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pyidid",
        description="Survival-safe treatment rules by instrumented difference-in-differences.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"pyidid {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    fit = command("fit", "Learn a rule from a table and print its summary.")
    fit.add_argument("file", help="a row per subject: CSV, TSV, Excel, Parquet, Stata, SAS, SPSS or RDS")
    fit.add_argument(
        "formula",
        help='such as "N ~ age | Z | L" or "Surv(time, status) ~ age"; it can run Python, so treat it as code',
    )
    fit.add_argument("--events", metavar="FILE", help="a row per event, with the id column and time")
    fit.add_argument("--events-sheet", help="the events' sheet in a workbook")
    fit.add_argument(
        "--stopped", metavar="COLUMN", help="when each left their treatment, for the effect of staying on it"
    )
    fit.add_argument(
        "--updates", metavar="FILE", help="covariates measured later: the id column, time and their values"
    )
    fit.add_argument("--treatment", help="its column (default A)")
    fit.add_argument("--arms", nargs="+", metavar="LEVEL", help="the treatments to compare, with the comparator first")
    fit.add_argument(
        "--between", nargs=2, metavar=("ARM", "COMPARATOR"), help="fit all of --arms, and show these two in everybody"
    )
    fit.add_argument("--treated", help="the label that counts as treated")
    follow_up = fit.add_mutually_exclusive_group()
    follow_up.add_argument("--time", help="the follow-up column (default X)")
    follow_up.add_argument("--plain", action="store_true", help="a plain outcome, with no follow-up or death")
    deaths = fit.add_mutually_exclusive_group()
    deaths.add_argument("--no-deaths", action="store_true", help="nobody died, so there is no such column")
    deaths.add_argument("--death", help='its column (default delta), or a condition such as "status == 2"')
    fit.add_argument("--id", help="the subject's column (default id)")
    fit.add_argument("--missing", help="error (default), drop or indicate")
    fit.add_argument("--outside", help="error (default), or drop the events of people who are not in the table")
    fit.add_argument("--method", help="aipw2 (default with --events), aipw, ipw1, ipw2 or no_iv")
    fit.add_argument("--trends", help="additive or ratio; by default additive, with advice that holds for both")
    fit.add_argument("--endpoint", help="count (default), area, time_lost, rate, weighted or days_lost")
    fit.add_argument("--weight-by", metavar="COLUMN", help="for weighted: the events' column (default cost), or 1")
    fit.add_argument("--death-weight", type=float, help="for weighted: what a death adds (default 0)")
    fit.add_argument("--length", metavar="COLUMN", help="for days_lost: the events' column (default days)")
    fit.add_argument(
        "--maximize", action="store_true", help="more of a plain outcome, or a sooner Surv event, is better"
    )
    fit.add_argument("--reference", help="0, 1, a column, a saved rule ending in .json, or one of --arms")
    fit.add_argument("--policy", help='the rule\'s terms, such as "~ age"')
    fit.add_argument("--margin", type=float, help="the least change in survival, such as -0.01 (default 0)")
    fit.add_argument("--max-share", type=float, help="the largest share of people to treat (default 1)")
    fit.add_argument("--cluster", help="a column, such as the provider")
    fit.add_argument("--weights", help="a column of sampling weights")
    fit.add_argument(
        "--propensity",
        help="in a trial, the known chance of treatment: a number or a column; "
        "with --arms, one for each, as in 1/2,1/4,1/4 or a=0.5,b=0.25,c=0.25",
    )
    fit.add_argument("--folds", help="a number (default 5), or a column")
    _analysis_options(fit)
    fit.add_argument("--outcomes", metavar="FILE", help="other events to judge the rule on: id, time and kind")
    fit.add_argument("--negative-controls", metavar="FILE", help="the same for events that treatment cannot affect")
    fit.add_argument("--by", metavar="COLUMN", help="the column of kinds in those files (default kind)")
    fit.add_argument("--save", metavar="FILE", help="write the learned rule as JSON, advised or not")
    fit.add_argument("--save-advice", metavar="FILE", help="write the advised policy as JSON")
    _report_options(fit)
    _reading_options(fit)

    predict = command("predict", "Apply a saved rule to a table, as CSV.")
    predict.add_argument("rule", help="a file written by fit --save")
    predict.add_argument("file", help="a table with the rule's covariates")
    predict.add_argument("--id", help="a column to copy beside each decision (default id, if there is one)")
    predict.add_argument(
        "--labels",
        action="store_true",
        help="give the treatment's labels, not 0/1, as is always done for more than two",
    )
    predict.add_argument("--output", metavar="FILE", help="write here and not to the terminal")
    _reading_options(predict)

    rows = command("intervals", "Turn start-stop rows into the tables that fit takes.")
    rows.add_argument("file", help="a row per interval")
    rows.add_argument("--data", metavar="FILE", required=True, help="write a row per subject here, as .csv or .xlsx")
    rows.add_argument("--events", metavar="FILE", help="write a row per event here")
    rows.add_argument("--updates", metavar="FILE", help="write the later values of covariates that change here")
    rows.add_argument("--columns", nargs="+", metavar="COLUMN", help="those covariates (default all that change)")
    for name in ("id", "start", "stop", "status"):
        rows.add_argument(f"--{name}", help=f"its column (default {name})")
    rows.add_argument("--event", nargs="*", metavar="CODE", help="the status codes of an event (default 1)")
    rows.add_argument("--death", nargs="+", metavar="CODE", help="the status codes of death")
    rows.add_argument("--died", help="a separate column that marks death, or a condition")
    rows.add_argument("--gaps", help="error (default), not_at_risk or censor")
    _reading_options(rows)

    study = command("study", "Run a simulation study.")
    study.add_argument("--designs", nargs="+", help="default paper")
    study.add_argument("--sizes", type=int, nargs="+", help="default 1500")
    study.add_argument("--methods", nargs="+", help="default aipw")
    study.add_argument("--replications", type=int, help="default 100")
    _analysis_options(study)
    study.add_argument("--path", metavar="FILE", help="record each replication here, and resume from it")
    study.add_argument("--table", metavar="FILE", help="write every measure as .csv, .xlsx, .docx, .tex, .html or .txt")

    _planning_options(command("plan", "Give a study's power, or without --n its sample size."))
    demo = command("demo", "Run a whole analysis on a simulated claims extract.")
    demo.add_argument("--report", metavar="FILE", help="write a report as .html or .docx")
    command("doctor", "Show versions and the state of the R bridge.")
    return parser


def _say(kind: str, message: object) -> None:
    print(f"pyidid: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    options: dict[str, Any] = {
        name: value for name, value in vars(_parser().parse_args(arguments)).items() if value is not None
    }
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        from pyidid import commands

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            getattr(commands, options.pop("command"))(**options)
        sys.stdout.flush()
    except InputError as error:
        _say("error", error)
        return 1
    except MemoryError:
        _say("error", "Out of memory. Use fewer rows or terms, or --n-jobs 1.")
        return 1
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
    except BrokenPipeError:  # The reader, such as head, has all it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
