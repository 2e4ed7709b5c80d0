"""Running tasks side by side: threads, seeds and Ctrl-C."""

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from pyidid.errors import InputError, check_integer
from pyidid.progress import progress_bar

T = TypeVar("T")

_task = threading.local()


class _Abandoned(Exception):
    """Ends a worker thread whose caller has stopped waiting."""


class _StopFlag:
    """Shared by threads. A worker in another process gets a copy, and is ended by its back end instead."""

    raised = False


def checkpoint() -> None:
    """Call between the steps of long work, so that Ctrl-C ends worker threads too."""
    flag = getattr(_task, "stop", None)
    if flag is not None and flag.raised:
        raise _Abandoned


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    # A controller sees only the libraries loaded so far, and takes milliseconds to find them.
    return ThreadpoolController()


def single_threaded() -> Any:
    """Hold BLAS and OpenMP to one thread: cores go to whole tasks, and sums keep one order."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


def _run_task(task: Callable[[], T], stop: _StopFlag) -> T:
    outer, _task.stop = getattr(_task, "stop", None), stop
    try:
        checkpoint()
        with single_threaded():
            return task()
    finally:
        _task.stop = outer


@contextmanager
def _collected_warnings() -> Iterator[None]:
    """Repeat each distinct warning once, and undo what racing threads do to the warning filters."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for category, message in dict.fromkeys((entry.category, str(entry.message)) for entry in caught):
        # scikit-learn says this when another thread has just swapped the filters.
        if "sklearn.utils.parallel.delayed" not in message:
            warnings.warn(message, category, stacklevel=2)


@dataclass(frozen=True)
class Runtime:
    """The seed and the cores of one analysis, and the time that its stages took."""

    seed: int = 0
    n_jobs: int = -1
    progress: bool = True
    seconds: dict[str, float] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        check_integer("seed", self.seed, 0, 2**63)
        check_integer("n_jobs", self.n_jobs, -1024)
        if self.n_jobs == 0:
            raise InputError("n_jobs cannot be 0. Give a number of cores, or -1 for all of them.")

    def rng(self, purpose: str, *index: int) -> np.random.Generator:
        """A stream that depends on the seed and its use alone, never on the order in which tasks run."""
        return np.random.default_rng([self.seed, *purpose.encode(), *index])

    def child(self, purpose: str, *index: int) -> "Runtime":
        """The runtime of one task: a seed of its own and a single core."""
        return Runtime(int(self.rng(purpose, *index).integers(2**31 - 1)), n_jobs=1, progress=False)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        with single_threaded():
            yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def run(self, tasks: Sequence[Callable[[], T]], label: str) -> list[T]:
        """Results in task order. Threads share the cohort; `joblib.parallel_config` can choose otherwise."""
        if self.n_jobs == 1:
            return [task() for task in progress_bar(tasks, len(tasks), label, self.progress)]
        stop = _StopFlag()
        parallel = joblib.Parallel(self.n_jobs, prefer="threads", return_as="generator", batch_size=1)
        with single_threaded(), _collected_warnings():
            try:
                results = parallel(joblib.delayed(_run_task)(task, stop) for task in tasks)
                return list(progress_bar(results, len(tasks), label, self.progress))
            finally:
                stop.raised = True
