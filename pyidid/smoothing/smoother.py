"""`Smoother`: the effect on the count as an average of models, each weighted by its marginal likelihood."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from scipy.special import softmax

from pyidid.arrays import Array, blocks, ratio
from pyidid.runtime import checkpoint
from pyidid.smoothing.features import Features
from pyidid.smoothing.posterior import Noise, fit_models
from pyidid.smoothing.signals import Signals

#: The constant's size beside features of mean square 1. It is shrunk like them.
_CONSTANT = 0.7
#: Prior weights, against 1 for each kernel: of all the models with so many covariates, and of all the steps.
_FEW_COVARIATES = 2.0
_STEPS = 8.0
_MOST_CHOSEN = 3
_MOST_SINGLES = 30
_STEP_PLACES = np.linspace(0.1, 0.9, 9)
_STEP_WIDTHS = (0.15, 0.6)
#: Steps are tabulated along the standardised index, and flat beyond it.
_GRID = np.linspace(-4, 4, 257)
_BLOCK = 8192
_MOST_REMEMBERED = 32


@dataclass(frozen=True)
class Surface:
    """A linear function of the features, plus a tabulated function of one index of the covariates."""

    coef: Array
    index: Array
    along: Array

    def __call__(self, features: Array) -> Array:
        stepped = np.interp(features[:, : len(self.index)] @ self.index, _GRID, self.along)
        return features @ self.coef.astype(np.float32) + stepped


@dataclass(frozen=True)
class _Model:
    block: int
    #: Its columns in that block, and the size that each is given.
    columns: Array
    sizes: Array
    log_prior: float = 0.0


class Smoother:
    def __init__(self, features: Array, signals: Signals, weight: Array, expand: Features) -> None:
        """`features` is (n, F), as `expand` makes them."""
        self.features, self.signals, self.weight, self.expand = features, signals, weight, expand
        self._whole = self._sums(np.arange(len(features)), weight * signals.precision)
        self._remembered: dict[bytes, Surface] = {}

    @cached_property
    def surface(self) -> Surface:
        return self._fit(np.ones(len(self.weight)))

    @property
    def fitted(self) -> Array:
        """Everyone's effect, learned from everyone."""
        return self.surface(self.features)

    def effects(self, rows: Array) -> Array:
        """The effect of the subjects at these positions, learned from them alone. A position may repeat."""
        return self.surface_of(rows)(self.features)[rows]

    def surface_of(self, rows: Array) -> Surface:
        key = hashlib.sha256(rows.tobytes()).digest()
        if (surface := self._remembered.get(key)) is None:
            surface = self._fit(np.bincount(rows, minlength=len(self.weight)))
            if len(self._remembered) < _MOST_REMEMBERED:
                self._remembered[key] = surface
        return surface

    def _sums(self, rows: Array, mass: Array) -> list[Array]:
        """Φᵀ·[Φ, Y] over some rows, for each block."""
        totals: list = [0.0] * len(self.expand.blocks)
        for part in blocks(max(len(rows), 1), _BLOCK):
            checkpoint()
            features, values = self.features[rows[part]].astype(float), self.signals.values[rows[part]]
            for k, block in enumerate(self.expand.blocks):
                weighted = features[:, block].T * mass[part]
                totals[k] = totals[k] + np.hstack([np.dot(weighted, features[:, block]), np.dot(weighted, values)])
        return totals

    def _additive(self, chosen: Array, log_prior: float = 0.0) -> _Model:
        owner = self.expand.owner
        columns = np.flatnonzero(np.isin(owner, chosen) | (owner < 0))
        curved = np.bincount(owner[1:], minlength=1)[owner[columns[1:]]] > 1
        return _Model(0, columns, np.r_[_CONSTANT, (len(chosen) * (1.0 + curved)) ** -0.5], log_prior)

    def _kernels(self) -> list[_Model]:
        """Linear and additive ones for each set of covariates, and the radial ones."""
        models, widths = [], [block.stop - block.start for block in self.expand.blocks]
        for chosen in self.expand.sets:
            sizes = np.r_[_CONSTANT, np.full(len(chosen), max(len(chosen), 1) ** -0.5)]
            models += [_Model(0, np.r_[0, chosen + 1], sizes), self._additive(chosen)]
        radial = [_Model(k, np.arange(width), np.r_[_CONSTANT, np.ones(width - 1)]) for k, width in enumerate(widths)]
        return [*models, *radial[1:]]

    def _fit_models(self, models: list[_Model], sums: list[Array], noise: Noise) -> tuple[Array, Array]:
        """Log posterior weights, and a row of coefficients for each model."""
        grams = [sums[m.block][m.columns][:, m.columns] * np.outer(m.sizes, m.sizes) for m in models]
        crosses = [sums[m.block][m.columns, len(sums[m.block]) :] * m.sizes[:, None] for m in models]
        evidence, found = fit_models(grams, crosses, noise)
        coef = np.zeros((len(models), self.features.shape[1]))
        for row, model, values in zip(coef, models, found):
            row[self.expand.blocks[model.block].start + model.columns] = model.sizes * values
        return evidence + [model.log_prior for model in models], coef

    def _selections(self, sums: list[Array], noise: Noise) -> list[tuple[Array, Array]]:
        """Models of each covariate alone, and of the best two and three."""
        count, own = self.expand.covariates, sums[0]
        if count < 2:
            return []
        strength = ((own[1:, len(own) :] @ noise.whitening) ** 2).sum(axis=1)
        tried = np.argsort(-np.bincount(self.expand.owner[1:], strength), kind="stable")[:_MOST_SINGLES]
        singles = [self._additive(j, np.log(_FEW_COVARIATES / count)) for j in tried[:, None]]
        found = [self._fit_models(singles, sums, noise)]
        best = tried[np.argsort(-found[0][0], kind="stable")]
        sizes = range(2, min(count - 1, _MOST_CHOSEN) + 1)
        several = [self._additive(best[:k], np.log(_FEW_COVARIATES / comb(count, k))) for k in sizes]
        return [*found, self._fit_models(several, sums, noise)] if several else found

    def _steps(self, index: Array, mass: Array, noise: Noise, linear_evidence: float) -> tuple[Array, Array]:
        """Log posterior weights and tables for steps along an index, which a smooth kernel would blur and shift."""
        position = (self.features[:, : len(index)] @ index - _GRID[0]) / (_GRID[1] - _GRID[0])
        place = np.rint(position.clip(0, len(_GRID) - 1)).astype(np.intp)
        totals = np.bincount(place, mass, len(_GRID))
        values = np.column_stack([np.bincount(place, mass * column, len(_GRID)) for column in self.signals.values.T])
        shares = totals / totals.sum()
        cuts = _GRID[np.searchsorted(np.cumsum(shares), _STEP_PLACES)]
        shapes = np.array([_GRID, *(np.tanh((_GRID - cut) / width) for cut in cuts for width in _STEP_WIDTHS)])
        shapes -= (shapes @ shares)[:, None]
        shapes /= np.maximum(np.sqrt(shapes**2 @ shares), 0.1)[:, None]
        tables = np.stack([np.full_like(shapes, _CONSTANT), shapes], axis=1)
        evidence, coef = fit_models(list((tables * totals) @ tables.swapaxes(1, 2)), list(tables @ values), noise)
        # The index was chosen from these data. Each step pays what that choice gives a straight line.
        log_prior = np.log(_STEPS / (len(shapes) - 1)) + min(linear_evidence - evidence[0], 0)
        return evidence[1:] + log_prior, np.einsum("mk,mkg->mg", np.array(coef), tables)[1:]

    def _fit(self, copies: Array) -> Surface:
        values, slopes = self.signals.values, self.expand.covariates + 1
        if not values.shape[1]:
            return Surface(np.zeros(self.features.shape[1]), np.zeros(slopes), np.zeros(len(_GRID)))
        weight, changed = copies * self.weight, np.flatnonzero(copies != 1)
        # Kish's factor: unequal sampling weights say less than their sum.
        kish, mass = weight.sum() / (weight @ self.weight), weight * self.signals.precision
        # Only the rows that differ from the whole cohort are summed again.
        change = self._sums(changed, ((copies - 1) * self.weight * self.signals.precision)[changed])
        sums = [kish * (whole + part) for whole, part in zip(self._whole, change)]
        centred = values - mass @ values / mass.sum()
        noise = Noise.of((centred.T * mass) @ centred / weight.sum(), kish * weight.sum())
        found = [self._fit_models(self._kernels(), sums, noise), *self._selections(sums, noise)]
        evidence, coef = (np.concatenate(parts) for parts in zip(*found))
        gram = sums[0][:slopes, :slopes]
        fitted = self.features @ (softmax(evidence) @ coef).astype(np.float32)
        index = np.linalg.lstsq(gram, kish * (mass * fitted) @ self.features[:, :slopes], rcond=1e-10)[0]
        index[0] = -gram[0, 1:] @ index[1:] / gram[0, 0]
        index = ratio(index, np.sqrt(max(index @ gram @ index, 0) / gram[0, 0]))
        if not index.any():
            return Surface(softmax(evidence) @ coef, index, np.zeros(len(_GRID)))
        step_evidence, tables = self._steps(index, kish * mass, noise, evidence[0])
        shares = softmax(np.r_[evidence, step_evidence])
        return Surface(shares[: len(coef)] @ coef, index, shares[len(coef) :] @ tables)
