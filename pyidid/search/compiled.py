"""What the numba kernels share. Importing this module loads numba."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

from pyidid.arrays import Array


class _OptionalCache(FunctionCache):
    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:  # numba tests its folder with an empty file, which fits on a full disk.
            with suppress(OSError):  # The index is written first, and may now point at an older release's code.
                os.unlink(self._cache_file._index_path)  # noqa: SLF001


def kernel(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, cached beside the package or else in the user's cache folder."""
    compiled = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    with suppress(RuntimeError):  # Neither place is writable.
        compiled._cache = _OptionalCache(function)  # noqa: SLF001
    return compiled


#: For the parts of a kernel's inner loop, where a call that passes arrays would cost more than its work.
inlined = numba.njit(inline="always")


@kernel
def shortfall(change: float, squares: float, treated: float, limits: Array) -> float:
    """0 for a feasible rule; otherwise how far it is from feasible. See `Sums` for the arguments."""
    n, z, least, most = limits[0], limits[1], limits[2], limits[3]
    if z > 0:
        change -= z * np.sqrt(max(squares - change * change / n, 0.0) * n / max(n - 1, 1.0))
    return max(least - change, 0.0) + max(treated - most, 0.0)


@kernel
def feasible_value(sums: Array, limits: Array) -> float:
    """The objective, or infinity where the constraint is broken."""
    return sums[0] if shortfall(sums[1], sums[2], sums[3], limits) == 0 else np.inf


@kernel
def feasible_values(sums: Array, limits: Array) -> Array:
    values = np.empty(len(sums))
    for row in range(len(sums)):
        values[row] = feasible_value(sums[row], limits)
    return values
