"""One self-contained HTML report."""

import base64
import platform
from dataclasses import asdict
from importlib import metadata

import pandas as pd

from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics import Diagnostics
from pyidid.report.canvas import png
from pyidid.report.plots import available_plots, effects_by_landmark, plot
from pyidid.report.summary import summarize
from pyidid.report.tables import escape, format_table
from pyidid.version import __version__

_PACKAGES = (
    "numpy",
    "pandas",
    "scipy",
    "formulaic",
    "scikit-learn",
    "scikit-survival",
    "numba",
    "joblib",
    "matplotlib",
)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 60em; margin: 2em auto; padding: 0 1em }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; display: block; overflow-x: auto }
th, td { padding: .25em .7em; border-bottom: 1px solid #e3e3e3; vertical-align: top }
img { max-width: 100%; display: block; margin: 1.5em 0 }
"""


def versions() -> dict[str, str]:
    return {"pyidid": __version__, "Python": platform.python_version()} | {
        name: metadata.version(name) for name in _PACKAGES
    }


def _pairs(values: dict) -> str:
    return format_table(pd.Series({name: str(value) for name, value in values.items()}, name="value"), "html")


def html_report(analysis: Analysis, diagnostics: Diagnostics, arguments: dict[str, object]) -> str:
    def image(kind: str) -> str:
        encoded = base64.b64encode(png(plot(kind, analysis, diagnostics))).decode()
        return f'<img alt="{kind.replace("_", " ")} plot" src="data:image/png;base64,{encoded}">'

    question, coef = analysis.question, analysis.rule.coef
    several = len(analysis.scored.by_landmark) > 1
    # The influence plot names subjects, and a report is made to be passed round.
    left_out = {"rule", "influence"} | (set() if several else {"landmarks"})
    settings = arguments | {
        "t": analysis.scores.t,
        "policy": f"~ {question.terms.text}",
        "search": question.search,
    }
    sections = {
        "Summary": summarize(analysis, diagnostics).html(),
        "The rule": image("rule") + ("" if coef is None else format_table(coef, "html", digits=5)),
        "Effects by landmark": format_table(effects_by_landmark(analysis), "html") if several else "",
        "Diagnostics": "".join(
            format_table(table, "html") for table in (diagnostics.cells, diagnostics.balance) if len(table)
        )
        + "".join(image(kind) for kind in available_plots(analysis) if kind not in left_out),
        "Settings": _pairs(settings | asdict(question.constraint) | asdict(analysis.scored.control)),
        "Versions": _pairs(versions()),
    }
    body = "\n".join(f"<h2>{title}</h2>\n{content}" for title, content in sections.items() if content)
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>pyidid: {escape(arguments['formula'])}</title>\n<style>{_STYLE}</style>\n"
        f"<h1>Treatment rule for {escape(analysis.cohort.outcome_name)}</h1>\n{body}\n</html>\n"
    )
