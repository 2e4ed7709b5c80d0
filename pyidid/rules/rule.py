"""`Rule`: who gets the treatment, from the raw columns of a table."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import Array, TableLike
from pyidid.data.reading import columns
from pyidid.data.reading.table import as_frame
from pyidid.errors import InputError, listing
from pyidid.files.write import write_atomically
from pyidid.rules import storage, tree
from pyidid.rules.card import Card
from pyidid.rules.line import Chance, Line, expression
from pyidid.rules.lines import Lines
from pyidid.rules.sources import UNLABELLED, InColumn, Labels, OnTerms, Source, arm_names


@dataclass(frozen=True, repr=False, eq=False)
class Rule:
    """A treatment rule. It comes from `fit.rule`, `learn_policy` or `load`; `print` it to read it.

    Attributes:
        status: `"learned"`; `"no_better"` or `"infeasible"` where the search gave way to the reference; or
            `"fixed"` for a reference itself.
        certified: Whether the search proved that no rule of its class scores better on these data.
        gap: For a tree, how many events a person its in-sample objective may be above the best tree's.
        labels: The treatment's labels for 0 and 1, or with more treatments in the order of `arms=`.
    """

    source: Source
    labels: Labels = UNLABELLED
    status: str = "fixed"
    certified: bool = False
    gap: float | None = None
    #: For a model of current practice, how it was made. It is not saved.
    origin: str = ""
    #: With more than two treatments, their labels as the table holds them.
    levels: tuple = ()

    @property
    def model(self) -> Any:
        return self.source.model if isinstance(self.source, OnTerms) else None

    @property
    def coef(self) -> pd.Series | pd.DataFrame | None:
        """Coefficients in the covariates' own units, intercept first, of unit length; None unless a line.

        With more than two treatments it has a column for each one that is ever given, and the lowest score wins.
        """
        if isinstance(self.source, OnTerms) and isinstance(lines := self.source.model, Lines):
            arms = [self.labels[arm] for arm in lines.arms]
            return pd.DataFrame(lines.coef.T, ["Intercept", *self.source.terms.names], arms, copy=True)
        if not isinstance(self.source, OnTerms) or not isinstance(self.source.model, Line):
            return None
        return pd.Series(self.source.model.coef, index=["Intercept", *self.source.terms.names], name="coef", copy=True)

    @property
    def card(self) -> pd.DataFrame | None:
        """For `search="points"`: a row for each condition, with its `column`, `test`, `value` and `points`."""
        return self.model.table() if isinstance(self.model, Card) else None

    @property
    def threshold(self) -> int | None:
        """For a card: the total of points from which to treat."""
        return self.model.threshold if isinstance(self.model, Card) else None

    def predict(self, new: TableLike, *, labels: bool = False) -> Array:
        """Who gets the treatment, as 0/1, or as the treatment's own labels. With more than two it is always labels.

        Columns are found by name, and one person may be a dict.
        A reference made of probabilities gives those probabilities.
        """
        chances = decided(self, new)
        if len(self.labels) > 2:
            return pd.Series(self.levels or self.labels).to_numpy()[chances.astype(int)]
        if ((chances > 0) & (chances < 1)).any():
            if labels:
                raise InputError("This rule gives probabilities, which have no labels. Leave labels=True out.")
            return chances.copy()
        # A label of "True" would never equal the column of booleans that it came from.
        arms = [name == "True" for name in self.labels] if set(self.labels) == {"False", "True"} else self.labels
        return np.array(arms, dtype=object)[chances.astype(int)] if labels else chances.astype(int)

    def save(self, path: str | PathLike) -> None:
        """Write the rule as JSON, with no patient rows. `pyidid.load` reads it back."""
        write_atomically(path, rule_text(self))

    def __str__(self) -> str:
        return self.words(digits=4)

    def words(self, digits: int, rename: Callable[[str], str] = str) -> str:
        text = self._decision(digits, rename)
        return "\n".join([text, *self.on_gaps(text, rename)])

    def on_gaps(self, text: str, rename: Callable[[str], str]) -> list[str]:
        """What stands in for a gap in each column that the text names. A card or a tree needs more of its digits."""
        terms = self.source.terms if isinstance(self.source, OnTerms) else None
        fills = {rename(name): terms.fills[name] for name in terms.indicated} if terms and terms.fills else {}
        digits = 4 if isinstance(self.model, Line | Lines | Chance) else 8
        shown = {name: float(f"{fill:.{digits}g}") if isinstance(fill, float) else fill for name, fill in fills.items()}
        taken = ", ".join(f"{name} is taken as {columns.label(fill)}" for name, fill in shown.items() if name in text)
        return [f"Where missing, {taken}."] if taken else []

    def _decision(self, digits: int, rename: Callable[[str], str]) -> str:
        (other, treatment, *_), source = arm_names(self.labels), self.source
        if isinstance(source, InColumn):
            return f"Follow the column {source.name!r}."
        if not isinstance(source, OnTerms):
            return "Follow the decisions that were passed in."
        model, names = source.model, tuple(map(rename, source.terms.names))
        if isinstance(model, Chance):
            return f"Give {treatment} with probability expit({expression(model.line.coef, names, digits)})."
        if isinstance(model, Lines):
            return "\n".join(model.sentences(names, self.labels, digits))
        if isinstance(model, Card):
            return "\n".join(model.sentences(rename, (other, treatment)))
        if not isinstance(model, Line):
            return "\n".join(tree.sentences(model, names, arm_names(self.labels)))
        used = np.flatnonzero(model.coef[1:])
        if not len(used):
            return f"Give everyone {treatment if model.coef[0] > 0 else other}."
        if len(used) == 1:
            slope = model.coef[1 + used[0]]
            condition = f"{names[used[0]]} {'>' if slope > 0 else '<'} {-model.coef[0] / slope + 0.0:.{digits + 1}g}"
        else:
            condition = f"{expression(model.coef, names, digits)} > 0"
        return f"Give {treatment} when {condition}; otherwise {other}."

    def __repr__(self) -> str:
        return f"<Rule ({self.status}): {self}>"


def decided(rule: Rule, new: TableLike) -> Array:
    """(n,) the chance of the second of two treatments, or the number of one of several."""
    if isinstance(new, np.ndarray) and not isinstance(rule.source, InColumn):
        names = rule.source.terms.variables if isinstance(rule.source, OnTerms) else ()
        new = numbered_columns(new) if all(name[:1] == "x" and name[1:].isdigit() for name in names) else new
    if isinstance(new, pd.Series | dict) and all(np.ndim(value) == 0 for _, value in new.items()):
        new = {name: [value] for name, value in new.items()}
    return np.asarray(rule.source(as_frame(new, "new"), rule.labels), dtype=float)


def load(path: str | PathLike) -> Rule:
    """Read a rule written by `save`. Nothing in the file is run as code."""
    source, about = storage.read(path)
    return Rule(source, **about)


def rule_text(rule: Rule) -> str:
    """What its file holds."""
    about = {"reads": str(rule), "labels": rule.labels, "status": rule.status}
    about |= {"levels": rule.levels or rule.labels} if len(rule.labels) > 2 else {}
    return storage.as_text(rule.source, about | {"certified": rule.certified, "gap": rule.gap})


def rule_from_text(text: str) -> Rule:
    source, about = storage.from_text(text, "the saved rule")
    return Rule(source, **about)


def text_columns(rule: Rule) -> list[str]:
    """The columns that the rule knows by their labels, so that a reader must not turn them into numbers."""
    categories = rule.source.terms.column_levels if isinstance(rule.source, OnTerms) else {}
    return [name for name, levels in categories.items() if all(isinstance(level, str) for level in levels)]


def numbered_columns(matrix: Array) -> pd.DataFrame:
    """An array as a table with columns x1, x2, …"""
    if matrix.ndim not in (1, 2):
        raise InputError(f"Covariates need a row for each subject, but the array has shape {matrix.shape}.")
    return pd.DataFrame(matrix).rename(columns=lambda position: f"x{position + 1}")


def relabelled(rule: Rule, labels: Labels) -> Rule:
    """A rule from elsewhere, checked to mean the same by 1."""
    if (UNLABELLED not in (rule.labels, labels) or len(rule.labels) != len(labels)) and arm_names(
        rule.labels
    ) != arm_names(labels):
        raise InputError(
            f"That rule chooses between {listing(rule.labels)}, but this fit between {listing(labels)}, in that "
            "order. Fit both with the same treatment, and the same treated= or arms=."
        )
    return replace(rule, labels=rule.labels if labels == UNLABELLED else labels)
