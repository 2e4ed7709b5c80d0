"""The censoring integral, which gives back what dropouts' histories say. See "Scores" in docs/methods.md."""

from functools import cached_property

import numpy as np

from pyidid.arrays import Array
from pyidid.censoring.spells import Spells
from pyidid.censoring.weights import CensoringWeights
from pyidid.data.cohort.cohort import FollowUp


class Martingale:
    """∫ dM_C(u)/K(u) for n subjects over J steps [edges[j], edges[j+1]), where the last edge is the horizon.

    It is exact in K, because dΛ_C/K is the increment of 1/K.
    """

    def __init__(
        self, follow_up: FollowUp, weight: CensoringWeights, edges: Array, spells: Spells | None = None
    ) -> None:
        self.weight, self.edges, self.spells = weight, edges, spells
        self.rows, censored = np.arange(len(follow_up.time)), ~follow_up.complete(edges[-1])
        self.end = end = np.minimum(follow_up.time, edges[-1])
        self.at_end = np.where(censored, weight(self.rows, end), weight(self.rows, end, before=True))
        self.at_edges = np.minimum(weight(self.rows[:, None], edges, before=True), self.at_end[:, None])
        #: Who is censored, and in which step.
        self.exits = np.flatnonzero(censored), np.searchsorted(edges, end[censored], side="right") - 1

    @cached_property
    def steps(self) -> Array:
        """(n, J)"""
        increments = -np.diff(self.at_edges, axis=1)
        increments[self.exits] += self.at_end[self.exits[0]]
        return increments

    @cached_property
    def _along_spells(self) -> tuple[Array, Array, Array, Array]:
        """The rise of 1/K over each spell; each edge's spell, and the rise so far in it; each exit's spell."""
        spells, leavers = self.spells, self.exits[0]
        assert spells is not None
        at_start = np.minimum(self.weight(spells.subject, spells.start, before=True), self.at_end[spells.subject])
        at_edge = spells.at(self.rows[:, None], self.edges)
        at_exit = spells.at(leavers, self.end[leavers])
        return np.roll(at_start, -1) - at_start, at_edge, self.at_edges - at_start[at_edge], at_exit

    def steps_times(self, factor: Array) -> Array:
        """(n, J) ∫ factor(u) dM_C/K, for a (S,) factor that is constant in each spell."""
        assert self.spells is not None
        whole, at_edge, part, at_exit = self._along_spells
        increments = -np.diff(self.spells.so_far(factor * whole)[at_edge] + factor[at_edge] * part, axis=1)
        increments[self.exits] += factor[at_exit] * self.at_end[self.exits[0]]
        return increments
