"""`Rule`: who gets the treatment, from the raw columns of a table."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pyidid.arrays import Array, TableLike
from pyidid.data import columns
from pyidid.data.table import as_frame, complete_column
from pyidid.data.terms import Terms
from pyidid.errors import InputError, listing
from pyidid.policy import tree
from pyidid.policy.line import Line

Labels = tuple[str, str]
UNLABELLED: Labels = ("0", "1")


def arm_names(labels: Labels) -> Labels:
    """What to call the two treatments in a sentence."""
    return ("no treatment", "treatment") if columns.says_no_yes(labels) else labels


def as_decisions(values: Any, n: int, labels: Labels, source: str) -> Array:
    """Each subject's chance of treatment, from 0/1, yes/no, the treatment's labels or probabilities."""
    if np.ndim(values) != 1 or len(values) != n:
        raise InputError(f"{source} must give one value for each of the {n:,} rows, but has shape {np.shape(values)}.")
    series = columns.plain(pd.Series(values if isinstance(values, pd.Series) else np.asarray(values)).rename(source))
    if series.isna().any():
        raise InputError(f"{source} is missing for {series.isna().sum():,} rows. Give everyone a decision.")
    distinct = series.unique()
    if (
        series.dtype.kind != "b"
        and len(distinct) <= 2
        and labels != UNLABELLED
        and all(columns.label(value) in labels for value in distinct)
    ):
        if sorted(labels) == list(UNLABELLED):
            raise InputError(f"With treated=0, it is unclear what 1 means in {source}. Give it as True for treated.")
        return series.map({value: labels.index(columns.label(value)) for value in distinct}).to_numpy(dtype=float)
    if series.dtype.kind not in "biuf":
        return columns.indicator(series, "treated", f"Use 0 and 1, or {listing(labels)}.").astype(float)
    chances = series.to_numpy(dtype=float)
    if not ((chances >= 0) & (chances <= 1)).all():
        raise InputError(f"{source} runs from {chances.min():g} to {chances.max():g}. Give 0/1, or probabilities.")
    return chances


@dataclass(frozen=True)
class Chance:
    """Treat with a logistic probability."""

    line: Line

    def decide(self, matrix: Array) -> Array:
        return expit(self.line.index(matrix))


@dataclass(frozen=True)
class OnTerms:
    terms: Terms
    model: Any

    def __call__(self, frame: pd.DataFrame, labels: Labels) -> Array:
        return self.model.decide(self.terms.matrix(frame))


@dataclass(frozen=True)
class InColumn:
    name: str

    def __call__(self, frame: pd.DataFrame, labels: Labels) -> Array:
        return as_decisions(
            complete_column(frame, self.name, "the reference"), len(frame), labels, f"column {self.name}"
        )


@dataclass(frozen=True)
class ByFunction:
    function: Callable[[pd.DataFrame], Any]

    def __call__(self, frame: pd.DataFrame, labels: Labels) -> Array:
        return as_decisions(self.function(as_frame(frame)), len(frame), labels, "the rule's function")


@dataclass(frozen=True)
class Listed:
    """Decisions given as an array, which apply only to the rows they came with."""

    decisions: Array
    variables: tuple[str, ...]
    fingerprint: str

    @classmethod
    def of(cls, decisions: Array, frame: pd.DataFrame, variables: tuple[str, ...]) -> "Listed":
        return cls(decisions, variables, _fingerprint(frame, variables))

    def __call__(self, frame: pd.DataFrame, labels: Labels) -> Array:
        if not set(self.variables) <= set(frame.columns) or _fingerprint(frame, self.variables) != self.fingerprint:
            raise InputError(
                "The recommended rule is the reference, which was given as an array and so says nothing of new "
                "rows. Give the reference as a column name, a function or a rule."
            )
        return self.decisions


def _fingerprint(frame: pd.DataFrame, variables: tuple[str, ...]) -> str:
    rows = pd.util.hash_pandas_object(frame[list(variables)], index=not variables)
    return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()


@dataclass(frozen=True, repr=False, eq=False)
class Rule:
    """A treatment rule. It comes from `fit.rule`, `learn_policy` or `load`; `print` it to read it.

    Attributes:
        status: `"learned"`; `"no_better"` or `"infeasible"` where the search gave way to the reference; or
            `"fixed"` for a reference itself.
        certified: Whether the search proved that no rule of its class scores better on these data.
        gap: For a tree, how many events a person its in-sample objective may be above the best tree's.
        labels: The treatment's labels for 0 and 1.
    """

    _source: OnTerms | InColumn | ByFunction | Listed
    labels: Labels = UNLABELLED
    status: str = "fixed"
    certified: bool = False
    gap: float | None = None

    @property
    def coef(self) -> pd.Series | None:
        """Coefficients in the covariates' own units, intercept first, of unit length; None unless a line."""
        if not isinstance(self._source, OnTerms) or not isinstance(self._source.model, Line):
            return None
        return pd.Series(
            self._source.model.coef, index=["Intercept", *self._source.terms.names], name="coef", copy=True
        )

    def predict(self, new: TableLike, *, labels: bool = False) -> Array:
        """Who gets the treatment, as 0/1, or as the treatment's own labels.

        Columns are found by name, and one person may be a dict.
        A reference made of probabilities gives those probabilities.
        """
        if isinstance(new, np.ndarray) and not isinstance(self._source, InColumn):
            names = self._source.terms.variables if isinstance(self._source, OnTerms) else ()
            new = numbered_columns(new) if all(name[:1] == "x" and name[1:].isdigit() for name in names) else new
        if isinstance(new, pd.Series | dict) and all(np.ndim(value) == 0 for _, value in new.items()):
            new = {name: [value] for name, value in new.items()}
        chances = np.asarray(self._source(as_frame(new, "new"), self.labels), dtype=float)
        if ((chances > 0) & (chances < 1)).any():
            if labels:
                raise InputError("This rule gives probabilities, which have no labels. Leave labels=True out.")
            return chances.copy()
        return np.array(self.labels, dtype=object)[chances.astype(int)] if labels else chances.astype(int)

    def save(self, path: str | PathLike) -> None:
        """Write the rule as JSON, with no patient rows. `pyidid.load` reads it back."""
        from pyidid.policy.storage import save

        save(self, path)

    def __str__(self) -> str:
        return self._words(digits=4)

    def _words(self, digits: int) -> str:
        (other, treatment), source = arm_names(self.labels), self._source
        if isinstance(source, InColumn):
            return f"Follow the column {source.name!r}."
        if not isinstance(source, OnTerms):
            return "Follow the decisions that were passed in."
        model, names = source.model, source.terms.names
        if isinstance(model, Chance):
            return f"Give {treatment} with probability expit({_expression(model.line.coef, names, digits)})."
        if not isinstance(model, Line):
            return "\n".join(tree.sentences(model, names, (other, treatment)))
        used = np.flatnonzero(model.coef[1:])
        if not len(used):
            return f"Give everyone {treatment if model.coef[0] > 0 else other}."
        if len(used) == 1:
            slope = model.coef[1 + used[0]]
            condition = f"{names[used[0]]} {'>' if slope > 0 else '<'} {-model.coef[0] / slope + 0.0:.{digits + 1}g}"
        else:
            condition = f"{_expression(model.coef, names, digits)} > 0"
        return f"Give {treatment} when {condition}; otherwise {other}."

    def __repr__(self) -> str:
        return f"<Rule ({self.status}): {self}>"


def _expression(coef: Array, names: tuple[str, ...], digits: int) -> str:
    slopes = (
        f" {'+' if slope > 0 else '-'} {abs(slope):.{digits}g}*{name}" for slope, name in zip(coef[1:], names) if slope
    )
    return f"{coef[0]:.{digits}g}{''.join(slopes)}"


def numbered_columns(matrix: Array) -> pd.DataFrame:
    """An array as a table with columns x1, x2, …"""
    if matrix.ndim not in (1, 2):
        raise InputError(f"Covariates need a row for each subject, but the array has shape {matrix.shape}.")
    return pd.DataFrame(matrix).rename(columns=lambda position: f"x{position + 1}")


def relabelled(rule: Rule, labels: Labels) -> Rule:
    """A rule from elsewhere, checked to mean the same by 1."""
    if UNLABELLED not in (rule.labels, labels) and arm_names(rule.labels) != arm_names(labels):
        raise InputError(
            f"That rule chooses between {listing(rule.labels)}, but this fit between {listing(labels)}, in that "
            "order. Fit both with the same treatment and treated=."
        )
    return replace(rule, labels=rule.labels if labels == UNLABELLED else labels)
