"""The same result on any number of cores or machines, and a clean stop."""

import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import joblib
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

from pyidid import idid, run_study
from pyidid.runtime import Runtime, checkpoint

STUDY = {"designs": "revised", "sizes": 400, "replications": 10, "learners": "parametric"}


def analyse(cohort, n_jobs):
    fit = idid("N ~ W1 * W2 | Z | L", cohort.data, events=cohort.events, t=2, method="aipw2", seed=7, n_jobs=n_jobs)
    return pd.concat([fit.scores, fit.tidy(), fit.stability(6).decisions])


@pytest.fixture(scope="module")
def alone(cohort):
    return analyse(cohort, 1), run_study(**STUDY, n_jobs=1).results


@pytest.mark.slow
def test_two_cores_give_the_same_bits(cohort, alone):
    assert analyse(cohort, 2).equals(alone[0])
    assert run_study(**STUDY, n_jobs=2).results.equals(alone[1])


def test_tasks_do_not_oversubscribe_and_limits_are_restored(fit):
    before = threadpool_info()
    inside = Runtime(n_jobs=2).run([threadpool_info] * 4, "")
    assert {pool["num_threads"] for pools in inside for pool in pools} == {1}
    assert threadpool_info() == before


@contextmanager
def on_dask():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        yield client


@pytest.mark.slow
def test_dask_gives_the_same_results_when_a_worker_is_killed(cohort, alone):
    with on_dask() as client:
        assert analyse(cohort, -1).equals(alone[0])
        address, nanny = next((nanny.worker_address, nanny) for nanny in client.cluster.workers.values())
        victim, finished = psutil.Process(nanny.pid), threading.Event()

        def kill_when_busy():
            while not finished.wait(0.02):
                if client.processing().get(address):
                    victim.kill()
                    return

        killer = threading.Thread(target=kill_when_busy)
        killer.start()
        try:
            results = run_study(**STUDY).results
        finally:
            finished.set()
            killer.join()
        assert not victim.is_running()
        assert results.equals(alone[1])


def test_a_failure_in_one_task_stops_the_threads_of_the_others():
    started, stopped = threading.Event(), threading.Event()

    def endless():
        started.set()
        try:
            while not stopped.wait(0.01):
                checkpoint()
        finally:
            stopped.set()

    def failing():
        started.wait()
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        Runtime(n_jobs=2).run([failing, endless], "")
    assert stopped.wait(60)


@pytest.mark.slow
def test_ctrl_c_ends_a_study_and_its_workers(tmp_path):
    record = tmp_path / "study.jsonl"
    command = [
        sys.executable,
        "-m",
        "pyidid",
        "study",
        "--designs",
        "null",
        "--replications",
        "2000",
        "--n-jobs",
        "2",
        "--learners",
        "parametric",
        "--path",
        record,
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            while process.poll() is None and not (record.exists() and record.read_text().count("\n") > 2):
                threading.Event().wait(0.1)
            workers = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and errors == "pyidid: error: Interrupted.\n"
    _, alive = psutil.wait_procs(workers, timeout=3)
    assert workers and not any(map(is_working, alive))


def is_working(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
