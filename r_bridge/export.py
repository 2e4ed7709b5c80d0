"""A folder from which R alone can redo an analysis."""

import os
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
from pyidid.r_bridge import peer, session
from pyidid.r_bridge.check import SCORE_COLUMNS, parametric_twin, r_cohort, r_options, score_matrix
from pyidid.r_bridge.rgenoud import Rgenoud, limits, r_seed

from pyidid.arrays import Array, independent_columns
from pyidid.errors import InputError, warn
from pyidid.files.write import draft_beside
from pyidid.inference.analysis import Analysis
from pyidid.report.tables.formats import format_table


def _numbered(prefix: str, matrix: Array, names: tuple[str, ...]) -> tuple[dict[str, Array], dict[str, str]]:
    """Columns under names of our own, so that no text of the user's reaches R code, and what each one is."""
    kept = {f"{prefix}{k + 1}": j for k, j in enumerate(independent_columns(matrix))}
    return {name: matrix[:, j] for name, j in kept.items()}, {name: names[j] for name, j in kept.items()}


def _tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    cohort, question, twin = analysis.cohort, analysis.question, parametric_twin(analysis)
    inputs, options = r_cohort(analysis), r_options(twin)
    ids = {"id": np.arange(1, len(cohort) + 1)}
    covariates, covariate_names = _numbered("W", cohort.covariates, cohort.terms.names)
    terms, term_names = _numbered("V", question.matrix, question.terms.names)
    died = inputs["died"].astype(int)
    data = ids | covariates | {name: inputs[name] for name in "ZLA"}
    data |= {
        "X": np.minimum(inputs["X"], options["last_horizon"]),
        "delta": died | (inputs["X"] >= options["last_horizon"]),
    }
    data |= {"J": died & (inputs["X"] <= options["last_horizon"])}
    data |= {f"N_{t or 1:.15g}": count for t, count in cohort.counts.items()}
    data |= {"weight": inputs["weight"]} | ({} if cohort.propensity is None else {"propensity": cohort.propensity})
    scores = dict(zip(SCORE_COLUMNS, score_matrix(analysis).T))
    scores |= {f"parametric_{name}": values for name, values in zip(SCORE_COLUMNS, score_matrix(twin).T)}
    search = question.search if isinstance(question.search, Rgenoud) else Rgenoud()
    settings = options | limits(analysis.problem) | {name: float(value) for name, value in asdict(search).items()}
    settings |= {"sense": question.sense, "seed": r_seed(analysis.runtime.seed), "count": f"N_{options['t']:.15g}"}
    settings["ididpolicy_obstacle"] = peer.obstacle(analysis)
    settings["ididpolicy_method"] = peer.method_for(analysis)
    settings["ididpolicy_seed"] = settings["seed"] % peer.MOST_SEED
    codes = {
        name: part.describe(1) if len(part.labels) == 2 else f"{part.name}, from 0: {', '.join(part.labels)}"
        for name, part in zip("ALZ", (cohort.treatment, cohort.cells.period, cohort.cells.group))
        if len(part.labels) > 1
    }
    within = inputs["event_time"] <= options["last_horizon"]
    return {
        "data": pd.DataFrame(data),
        "events": pd.DataFrame({"id": inputs["event_row"][within], "time": inputs["event_time"][within]}),
        "folds": pd.DataFrame(ids | {f"fold{k + 1 if k else ''}": fold for k, fold in enumerate(inputs["fold"].T)}),
        "scores": pd.DataFrame(ids | scores),
        "rule": pd.DataFrame(ids | terms | {"reference": question.reference_decisions, "decision": analysis.decisions}),
        "settings": pd.DataFrame([settings]),
        "subjects": pd.DataFrame(ids | {"your_id": cohort.ids.to_numpy()}),
        "columns": pd.DataFrame((covariate_names | term_names | codes).items(), columns=["column", "meaning"]),
    }


def export(analysis: Analysis, folder: str | os.PathLike) -> None:
    target = Path(folder).resolve()
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{str(folder)!r} already holds something. Give a new or empty folder.")
    tables = _tables(analysis)
    if obstacle := peer.obstacle(analysis):
        warn(f"check.R will run, but ididPolicy cannot be given this export: {obstacle}.")
    else:
        tables |= peer.reference_tables(analysis)
    files = {f"{name}.csv": format_table(table, "csv") for name, table in tables.items()}
    files["check.R"] = "\n".join(map(session.r_source, (*session.SOURCES, "folder.R", "check.R")))
    files["ididpolicy.R"] = "\n".join(map(session.r_source, ("folder.R", "ididpolicy.R")))
    draft = draft_beside(target)
    try:
        draft.mkdir(parents=True)
        for name, text in files.items():
            (draft / name).write_text(text, encoding="utf-8", newline="")
        if target.exists():
            for name in files:
                os.replace(draft / name, target / name)
        else:
            os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{str(folder)!r} cannot be written: {error.strerror}. Choose another place.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
