"""The embedded R session: starting it, checking it, and calling this package's R functions."""

import logging
import os
import shutil
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import metadata, resources, util
from typing import Any

import numpy as np

from pyidid.errors import RBridgeError

SOURCES = ("search.R", "scores.R")
_INSTALL_R = "sudo apt-get install r-base-core r-base-dev libtirpc-dev r-cran-rgenoud r-cran-survival"
_INSTALL_RPY2 = 'pip install ".[r]" in the pyidid folder'
# R is single-threaded.
_lock = threading.RLock()


def r_source(name: str) -> str:
    return resources.files("pyidid.r_bridge").joinpath("R", name).read_text(encoding="utf-8")


@contextmanager
def _quiet() -> Iterator[None]:
    from rpy2.rinterface_lib import callbacks

    saved = callbacks.consolewrite_print, callbacks.consolewrite_warnerror
    callbacks.consolewrite_print = callbacks.consolewrite_warnerror = lambda text: None
    try:
        yield
    finally:
        callbacks.consolewrite_print, callbacks.consolewrite_warnerror = saved


@cache
def _interface() -> Any:
    if not (shutil.which("R") or os.environ.get("R_HOME")):
        raise RBridgeError(f"R was not found on PATH or in R_HOME. On Debian or Ubuntu, run: {_INSTALL_R}")
    if util.find_spec("rpy2") is None:
        raise RBridgeError(f"rpy2 is not installed. Run: {_INSTALL_RPY2}")
    logging.getLogger("rpy2").setLevel(logging.CRITICAL)
    try:
        with _process_left_alone():
            from rpy2 import rinterface

            with _quiet():
                rinterface.initr()
    except Exception as error:
        raise RBridgeError(
            f"rpy2 {metadata.version('rpy2')} cannot start R ({str(error).splitlines()[0]}). "
            "Run: pip uninstall -y rpy2-rinterface rpy2-robjects && pip install --force-reinstall "
            '--no-cache-dir "rpy2==3.5.17"'
        ) from None
    return rinterface


@contextmanager
def _process_left_alone() -> Iterator[None]:
    """Starting R takes over Ctrl-C, and sets a library path that can break Python workers started later."""
    handler, library_path = signal.getsignal(signal.SIGINT), os.environ.get("LD_LIBRARY_PATH")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Environment variable|R is not initialized by the main thread")
            yield
    finally:
        os.environ.pop("LD_LIBRARY_PATH", None)
        if library_path is not None:
            os.environ["LD_LIBRARY_PATH"] = library_path
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)


def evaluate(code: str) -> Any:
    with _lock:
        rinterface = _interface()
        with _quiet():
            return rinterface.evalr(code)


def package_version(package: str) -> str | None:
    found = evaluate(f'if (requireNamespace("{package}", quietly = TRUE)) format(packageVersion("{package}")) else ""')
    return str(found[0]) or None


def require(*packages: str) -> None:
    """Raise `RBridgeError`, with the command that mends it, unless R runs and has these packages."""
    for package in packages:
        if package_version(package) is None:
            raise RBridgeError(
                f"The R package {package} is not installed. Run: sudo apt-get install r-cran-{package}, "
                f'or in R: install.packages("{package}")'
            )


@cache
def _functions() -> Any:
    """This package's R code, in an environment of its own so that the user's workspace is untouched."""
    return evaluate(
        "local({\n"
        + "\n".join(map(r_source, SOURCES))
        + "\nenvironment()\n}, new.env(parent = as.environment('package:stats')))"
    )


def _to_r(value: Any) -> Any:
    rinterface = _interface()
    if isinstance(value, Mapping):
        return rinterface.baseenv["list"](**{name: _to_r(item) for name, item in value.items()})
    if isinstance(value, str):
        return rinterface.StrSexpVector([value])
    array = np.asarray(value, dtype=float)
    vector = rinterface.FloatSexpVector(array.ravel(order="F").tolist())
    if array.ndim == 2:
        vector.do_slot_assign("dim", rinterface.IntSexpVector(array.shape))
    return vector


def call(function: str, *arguments: Any) -> np.ndarray:
    """Call one of this package's R functions on numbers, text and named lists. Values never become R code."""
    with _lock:
        target = _functions()[function]
        from rpy2.rinterface_lib.embedded import RRuntimeError

        try:
            with _quiet():
                return np.array(list(target(*map(_to_r, arguments))), dtype=float)
        except RRuntimeError as error:
            if not str(error).strip():  # R leaves no message when it is interrupted.
                raise KeyboardInterrupt from None
            raise RBridgeError(f"R stopped in {function}: {' '.join(str(error).split())}") from None
