"""Where a rule's decisions come from: a model on terms, a column, a function or an array."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.formula.terms import Terms
from pyidid.data.reading import columns
from pyidid.data.reading.labels import positions, read_values
from pyidid.data.reading.table import as_frame, complete_column, is_missing
from pyidid.errors import InputError, listing

Labels = tuple[str, ...]
UNLABELLED: Labels = ("0", "1")


def arm_names(labels: Labels) -> Labels:
    """What to call the treatments in a sentence."""
    return ("no treatment", "treatment") if columns.says_no_yes(labels) else labels


def as_decisions(values: Any, n: int, labels: Labels, source: str) -> Array:
    """Each subject's chance of treatment, from 0/1, yes/no, the treatment's labels or probabilities.

    With more than two treatments it is the number of the one whose label is given.
    """
    if np.ndim(values) != 1 or len(values) != n:
        raise InputError(f"{source} must give one value for each of the {n:,} rows, but has shape {np.shape(values)}.")
    series = columns.plain(pd.Series(values if isinstance(values, pd.Series) else np.asarray(values)).rename(source))
    if (gaps := is_missing(series)).any():
        raise InputError(f"{source} is missing for {gaps.sum():,} rows. Give everyone a decision.")
    found = read_values(series)
    if len(labels) > 2:
        if (arms := positions(found.levels.tolist(), labels)).min(initial=0) < 0:
            raise InputError(
                f"{source} holds {listing(found.levels[arms < 0])}. Give each row one of {listing(labels)}."
            )
        return arms[found.codes].astype(float)
    if (
        series.dtype.kind != "b"
        and labels != UNLABELLED
        and len(found.levels) <= 2
        and (arms := positions(found.texts.tolist(), labels)).min(initial=0) >= 0
    ):
        if sorted(labels) == list(UNLABELLED):
            raise InputError(f"With treated=0, it is unclear what 1 means in {source}. Give it as True for treated.")
        return arms[found.codes].astype(float)
    if series.dtype.kind not in "biuf":
        return columns.indicator(series, "treated", lambda _: f"Use 0 and 1, or {listing(labels)}.").astype(float)
    chances = series.to_numpy(dtype=float)
    if not ((chances >= 0) & (chances <= 1)).all():
        raise InputError(f"{source} runs from {chances.min():g} to {chances.max():g}. Give 0/1, or probabilities.")
    return chances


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


Source = OnTerms | InColumn | ByFunction | Listed
