"""Every set of people whose size a report gives away. See "Small cells" in docs/algorithms.md."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from pyidid.arrays import Array
from pyidid.errors import check_integer

HIDDEN = "*"
#: A set this near to a combination of the others, in squared people, is that combination.
_DEPENDENT = 1e-5
_ROUNDING = 1e-7
#: With more values than this, a sum says next to nothing of how many have each.
_MOST_ON_A_SCALE = 20


@dataclass(frozen=True)
class _Span:
    """All that can be had by adding and subtracting the sizes of some sets."""

    #: A row for each person and a column for each set. `sets @ mix` is an orthonormal basis.
    sets: sparse.csc_array
    mix: Array
    leverage: Array

    def plus(self, members: Iterable[Array]) -> "_Span":
        new = sparse.hstack([sparse.csc_array(each[:, None], dtype=float) for each in members], format="csc")
        known = self.mix.T @ (self.sets.T @ new).toarray()
        sizes, directions = np.linalg.eigh((new.T @ new).toarray() - known.T @ known)
        directions = directions[:, sizes > _DEPENDENT] / np.sqrt(sizes[sizes > _DEPENDENT])
        if not directions.size:
            return self
        sets, added = (
            sparse.hstack([self.sets, new], format="csc"),
            np.vstack([-self.mix @ known @ directions, directions]),
        )
        mix = np.hstack([np.pad(self.mix, ((0, new.shape[1]), (0, 0))), added])
        return _Span(sets, mix, self.leverage + sum((sets @ column) ** 2 for column in added.T))

    def may_isolate(self, most: int) -> bool:
        """False only where no combination is the size of a set of 1 to `most` people.

        Each member of such a set has a leverage of at least 1/most, and `most` entries of their row of the hat matrix
        add up to 1. Whoever fails that is ruled out, with every combination that counts them, until nothing changes.
        """
        least = 1 / most - _ROUNDING
        if not (suspects := self.leverage >= least).any():
            return False
        basis = self.sets[np.flatnonzero(suspects)] @ self.mix
        while basis.size:
            kept, directions = np.linalg.eigh(basis.T @ basis)
            basis = basis @ directions[:, kept > 1 - _ROUNDING]
            basis = basis[(basis**2).sum(axis=1) >= least]
            reach = np.sort(basis @ basis.T, axis=1)[:, -most:].clip(0).sum(axis=1)
            possible = reach >= 1 - _ROUNDING
            if basis.size and possible.all() and np.isclose((basis**2).sum(), basis.shape[1]):
                return True
            basis = basis[possible]
        return False


class Register:
    """Admits a number only if no small count follows from it and from all that was admitted before."""

    def __init__(self, least: int | None, people: int) -> None:
        if least is not None:
            check_integer("min_cell", least, 2)
        #: The least count, other than 0, that may be shown. None shows everything.
        self.least, self._everyone = least, np.ones(people, dtype=bool)
        nothing = _Span(sparse.csc_array((people, 0)), np.empty((0, 0)), np.zeros(people))
        #: A mean is known both as the set of those who differ from most, and as the sum that it is. A reader has only
        #: the sum, but one that few people add to is as bad as a small count.
        self._known = [nothing if least is None else nothing.plus([self._everyone])] * 2

    def __bool__(self) -> bool:
        return self.least is not None

    def small(self, count: int) -> bool:
        return 0 < count < (self.least or 0)

    def _groups(self, by: Array | None) -> list[Array]:
        return [self._everyone] if by is None else [by == code for code in np.unique(by)]

    def _admits(self, sets: list[Array], unusual: Iterable[Array] = (), sums: Iterable[Array] = ()) -> bool:
        assert self.least is not None
        if any(self.small(int(members.sum())) for members in (self._everyone, *sets)):
            return False
        known = [span.plus([*sets, *more]) for span, more in zip(self._known, (unusual, sums))]
        if any(new is not old and new.may_isolate(self.least - 1) for new, old in zip(known, self._known)):
            return False
        self._known = known
        return True

    def counts(self, *sets: Array, by: Array | None = None) -> bool:
        """Whether the size of each group, and of each of these sets within it, may be shown. If so it is recorded."""
        return not self or self._admits([group & each for group in self._groups(by) for each in (group, *sets)])

    def means(self, *columns: Array, by: Array | None = None, among: Array | None = None, spread: bool = False) -> bool:
        """The same for each group's mean of these columns, and with `spread` for their SDs too."""
        if not self:
            return True
        groups = [group if among is None else group & among for group in self._groups(by)]
        sets, unusual, sums = [*groups], [], []
        for group, values in product(groups, columns):
            found, counts = np.unique(own := values[group].astype(float), return_counts=True)
            if len(found) <= 2 + spread:
                # A mean counts each of two values, and with an SD each of three.
                sets += [group & (values == value) for value in found]
                continue
            unusual += [group & (values != value) for value in found[counts > len(own) / 2]]
            if len(found) <= _MOST_ON_A_SCALE:
                scaled = group * (values - own.mean()) / own.std()
                sums += [scaled, scaled**2] if spread else [scaled]
        return self._admits(sets, unusual, sums)

    def levels(self, codes: Array, count: int, by: Array | None = None) -> list[bool]:
        """Which levels of a category may be counted in each group. The commonest are offered first."""
        order = np.argsort(-np.bincount(codes[codes >= 0], minlength=count), kind="stable")
        shown = {level: self.counts(codes == level, by=by) for level in order.tolist()}
        return [shown[level] for level in range(count)]
