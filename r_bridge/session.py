"""The embedded R session: starting it, checking it, and calling this package's R functions."""

import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import metadata, resources, util
from typing import Any, NamedTuple

import numpy as np
from pyidid.r_bridge import install

from pyidid.arrays import Array
from pyidid.errors import RBridgeError

SOURCES = ("search.R", "scores.R", "ratio.R")
# R is single-threaded.
_lock = threading.RLock()


class Host(NamedTuple):
    """The R session that started this Python. It does R's part, so that no second R is started."""

    call: Callable[[str, list], Array]
    package_version: Callable[[str], str]


host: Host | None = None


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
    logging.getLogger("rpy2").setLevel(logging.CRITICAL)
    home, has_rpy2 = install.r_home(), util.find_spec("rpy2") is not None
    # Without rpy2 to ask the registry, R may be on Windows all the same.
    if home is None and (has_rpy2 or sys.platform != "win32"):
        raise RBridgeError(f"R was not found. Set R_HOME, or on Debian or Ubuntu run: {install.INSTALL_R}")
    version = install.r_version(home)
    found, remedy = f"R {'.'.join(map(str, version))}" if version else "R", install.prescription(version)
    if not has_rpy2:
        raise RBridgeError(f"rpy2 is not installed. To use {found}, run: {remedy}")
    try:
        with _process_left_alone():
            from rpy2 import rinterface

            with _quiet():
                rinterface.initr()
    except Exception as error:
        raise RBridgeError(
            f"rpy2 {metadata.version('rpy2')} cannot start {found} ({str(error).partition(chr(10))[0]}). "
            f"Run: pip uninstall -y rpy2 rpy2-rinterface rpy2-robjects; pip cache remove rpy2; {remedy}"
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
    if host:
        return host.package_version(package) or None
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
    if host:
        return host.call(function, list(arguments))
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
