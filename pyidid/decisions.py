"""A policy's decisions. With two treatments they are (n,) chances of the second; with K, (n, K) chances of each."""

import numpy as np

from pyidid.arrays import Array

#: Each subject's decision, or one for all.
Decisions = Array | float


def per_person(effects: Array, decisions: Decisions) -> Array:
    """(n,) what the decisions make of each subject's effects, which are (n,) or (n, K)."""
    return effects * decisions if effects.ndim == 1 else np.einsum("ij,ij->i", *np.broadcast_arrays(effects, decisions))


def varies(decisions: Array) -> bool:
    return bool(np.ptp(decisions, axis=0).any())


def switched(change: Array) -> Array:
    """(n,) each subject's chance of another treatment, from the difference between two policies."""
    return np.abs(change) if change.ndim == 1 else np.abs(change).sum(axis=1) / 2


def of_arms(chosen: Array, arms: int) -> Array:
    """From each subject's arm."""
    return chosen.astype(float) if arms == 2 else np.eye(arms)[chosen.astype(int)]


def likeliest(decisions: Array) -> Array:
    """(n,) the number of each subject's likeliest arm."""
    return (decisions > 0.5).astype(int) if decisions.ndim == 1 else decisions.argmax(axis=1)


def for_everyone(arm: int, n: int, arms: int) -> Array:
    return of_arms(np.full(n, arm), arms)


def only_arm(decisions: Array) -> int | None:
    """The arm that everyone gets, if there is one."""
    if varies(decisions) or (decisions[0] % 1).any():
        return None
    return int(decisions[0] if decisions.ndim == 1 else decisions[0].argmax())
