"""Simulation studies: designs × sizes × landmarks × methods, on joblib."""

import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from os import PathLike
from typing import Any

import joblib
import numpy as np
import pandas as pd

from pyidid.arguments import SearchLike, resolve_search
from pyidid.data.cohort.layout import Layout
from pyidid.data.cohort.prepare import prepare_cohort
from pyidid.data.reading.limits import MAX_ROWS
from pyidid.errors import IdidWarning, InputError, check_choice, check_flag, check_integer, check_number
from pyidid.estimate import Estimate
from pyidid.inference.analysis import Analysis, Question
from pyidid.nuisance.recipe import Recipe
from pyidid.nuisance.settings import METHODS, Control, LearnersLike, Method, checked_control
from pyidid.progress import progress_bar
from pyidid.rules.reference import cohort_rule
from pyidid.runtime import Runtime, single_threaded
from pyidid.scores.scored import Scored, score_methods
from pyidid.search.problem import Constraint
from pyidid.simulation.catalogue import DESIGNS
from pyidid.simulation.cohorts import Truth, simulate, true_contrast
from pyidid.simulation.journal import Journal
from pyidid.simulation.metrics import Study

Row = dict[str, Any]


@dataclass(frozen=True)
class _Settings:
    landmarks: tuple[float, ...] | None
    methods: tuple[str, ...]
    learners: Any
    search: Any
    safety: float | None
    clustered: bool
    held_out: bool
    seed: int
    control: Control
    smooth: bool


def _as_tuple(name: str, values: Any) -> tuple:
    several = isinstance(values, Sequence | np.ndarray) and not isinstance(values, str)
    if several and not len(values):
        raise InputError(f"{name} is empty. Give at least one.")
    return tuple(dict.fromkeys(values)) if several else (values,)


def run_study(
    designs: str | Sequence[str] = "paper",
    sizes: int | Sequence[int] = 1500,
    landmarks: float | Sequence[float] | None = None,
    methods: Method | Sequence[Method] = "aipw",
    *,
    replications: int = 100,
    learners: LearnersLike | None = None,
    search: SearchLike = "native",
    safety: float | None = None,
    smooth: bool = False,
    clustered: bool = True,
    held_out: bool = True,
    seed: int = 0,
    n_jobs: int = -1,
    control: Control | None = None,
    path: str | PathLike | None = None,
) -> Study:
    """Fit many simulated cohorts and compare each fit with the truth.

    A cohort depends only on its design, size, replication number and `seed`, so studies are paired.

    Args:
        designs: Names that `simulate` knows.
        sizes: Numbers of subjects.
        landmarks: Values of t. By default each design's own.
        methods: As `method` in `idid`.
        replications: Cohorts for each design and size.
        learners: As in `idid`.
        search: As in `idid`.
        safety: As in `idid`.
        smooth: As in `idid`.
        clustered: Whether to pass the provider as `cluster=` in designs that have providers.
        held_out: Whether to compute the held-out gain, which is most of a parametric fit's time.
        seed: The study's seed.
        n_jobs: Worker processes; -1 for one a core. `joblib.parallel_config` can send the work to Dask.
        control: As in `idid`.
        path: A file that records each replication as it ends. Run again with the same path to resume, or to add
            designs, sizes or replications.
    """
    designs, sizes, methods = (
        _as_tuple("designs", designs),
        _as_tuple("sizes", sizes),
        _as_tuple("methods", methods),
    )
    for design in designs:
        check_choice("design", design, DESIGNS)
    for n in sizes:
        check_integer("size", n, 1, MAX_ROWS)
    for method in methods:
        check_choice("method", method, METHODS)
        Recipe.of(learners, method)
    for t in () if landmarks is None else _as_tuple("landmarks", landmarks):
        check_number("landmark", t, 0)
    check_flag("smooth", smooth)
    check_integer("replications", replications, 1)
    times = None if landmarks is None else tuple(sorted(map(float, _as_tuple("landmarks", landmarks))))
    runtime, safety, control = Runtime(seed, n_jobs), Constraint(safety).safety, checked_control(control)
    settings = _Settings(
        times, methods, learners, resolve_search(search), safety, clustered, held_out, seed, control, smooth
    )

    keys = [(design, int(n), replication) for replication in range(replications) for design in designs for n in sizes]
    described = vars(settings) | {"control": asdict(control) | {"progress": None}}
    with Journal(path, described) as journal:
        tasks = [joblib.delayed(_replicate)(key, settings) for key in keys if key not in journal.done]
        parallel = joblib.Parallel(runtime.n_jobs, return_as="generator_unordered", batch_size=1)
        with closing(parallel(tasks)) as finished:
            for key, rows in progress_bar(finished, len(tasks), "Replications", control.progress):
                journal.record(key, rows)
    return Study(pd.DataFrame([row for key in sorted(keys) for row in journal.done[key]]))


def _replicate(key: tuple[str, int, int], settings: _Settings) -> tuple[tuple[str, int, int], list[Row]]:
    design, n, replication = key
    setting, study = DESIGNS[design].setting, Runtime(settings.seed)
    simulation = simulate(design, n, study.child(design, n, replication).seed)
    landmarks = settings.landmarks or (float(setting.t),)
    layout = Layout(
        t=landmarks, horizon=settings.control.horizon, cluster=setting.cluster if settings.clustered else None
    )
    runtime, results = study.child("fit", n, replication), {}
    with single_threaded(), warnings.catch_warnings():
        warnings.simplefilter("ignore", IdidWarning)
        try:
            cohort = prepare_cohort(simulation.formula, simulation.data, simulation.events, layout)
            reference = cohort_rule(None, cohort)
            question = Question(
                cohort.terms,
                cohort.covariates,
                *reference,
                settings.search,
                Constraint(settings.safety),
                smooth=settings.smooth,
            )
            models = {method: Recipe.of(settings.learners, method) for method in settings.methods}
            scored: dict[str, Scored] = {}
            for method, learners in models.items():
                if method not in scored:
                    sharing = tuple(other for other in models if models[other] == learners)
                    scored |= score_methods(cohort, sharing, learners, 5, settings.control, runtime)
                for t in landmarks:
                    analysis = Analysis(scored[method], t, question, runtime)
                    results[t, method] = _judge(analysis, simulation.truth(t), settings.held_out)
        except InputError as error:
            results = {
                (t, method): {"status": "failed", "error": str(error)} for t in landmarks for method in settings.methods
            }
    named = {"design": design, "n": n, "replication": replication}
    return key, [named | {"t": t, "method": method} | row for (t, method), row in sorted(results.items())]


def _judge(analysis: Analysis, truth: Truth, held_out: bool) -> Row:
    """One fit's estimates, each beside the true value that it should cover."""
    # The designs' terms are their columns, so each model can be applied to the matrix directly.
    population, choice = truth.population.to_numpy(dtype=float), analysis.choice
    models = (truth.best_rule.model, analysis.question.reference.model)
    best, reference = (model.decide(population) for model in models)
    learned = choice.learned.decide(population) if choice.learned else reference
    true_gain, true_survival_gain = true_contrast(truth, learned, reference)
    best_gain, _ = true_contrast(truth, best, reference)
    events, fixed = analysis.scores.objective, models[0].decide(analysis.cohort.covariates)
    estimates: dict[str, tuple[Estimate, float]] = {
        "effect": (analysis.effect(events), truth.effect),
        "fixed": (analysis.contrast(events, fixed), best_gain),
        "in_sample": (analysis.contrast(events, analysis.decisions), true_gain),
    }
    if held_out:
        estimates |= {
            "gain": (analysis.gain, true_gain),
            "survival_gain": (analysis.survival_gain, true_survival_gain),
        }
    row: Row = {
        "status": analysis.choice.status,
        "correct": float((learned == best).mean()) if truth.effects["N"].any() else np.nan,
    }
    row |= {"regret": true_gain - best_gain, "gain_true": true_gain, "survival_gain_true": true_survival_gain}
    for name, (estimate, true_value) in estimates.items():
        row |= {
            name: estimate.estimate,
            f"{name}_lower": estimate.lower,
            f"{name}_upper": estimate.upper,
            f"{name}_true": true_value,
        }
    return row
