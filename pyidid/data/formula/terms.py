"""The one adapter round formulaic: covariate terms that turn any table into the same design matrix."""

import copy
import math
import re
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.parser.types import Factor

from pyidid.arrays import Array, TableLike, telling_samples
from pyidid.data.formula.functions import bare
from pyidid.data.formula.gaps import filled, typical
from pyidid.data.formula.parts import TERMS_SHAPE, ParsedTerms, parse_terms
from pyidid.data.formula.syntax import as_term, quoted
from pyidid.data.reading.adam import UNFLAGGED
from pyidid.data.reading.columns import numbers, plain
from pyidid.data.reading.labels import factorized, positions, read_values, spelt, twin_hint
from pyidid.data.reading.limits import MAX_CELLS, MAX_COLUMNS
from pyidid.data.reading.table import as_frame, calling, column, is_missing, refuse_missing
from pyidid.errors import InputError, listing, plural, warn

_MANY_LEVELS = 60
_TEXT = ("string", "mixed", "mixed-integer")


def _json_level(level: Any) -> Any:
    level = level.item() if isinstance(level, np.generic) else level
    return level if isinstance(level, str | int | float) else str(level)


def _flags_read(values: pd.Series) -> pd.Series:
    """A column that was logical in fitting may come as the text TRUE and FALSE."""
    if values.dtype.kind != "O":
        return values
    codes, seen = factorized(values)
    flags = spelt(seen).str.lower().map({"true": 1.0, "false": 0.0})
    if flags.isna().all():
        return values
    read = np.where(flags.isna(), seen.to_numpy(dtype=object), flags.to_numpy(dtype=object))
    return pd.Series(np.append(read, np.nan)[codes], name=values.name).infer_objects()


@dataclass(frozen=True)
class Terms:
    """Covariate terms with what they learned from the fitting data: levels, knots, centres."""

    parsed: ParsedTerms
    #: Levels of each column that is a category by its type, and of each categorical factor.
    column_levels: dict[str, list] = field(default_factory=dict)
    factor_levels: dict[str, list] = field(default_factory=dict)
    #: What each transform learned, and by its alias each column whose levels were declared to be in order.
    transforms: dict[str, Any] = field(default_factory=dict)
    #: The design matrix's columns, without the intercept.
    names: tuple[str, ...] = ()
    #: The typical value that stands in for each column where it is missing; None where gaps are refused.
    fills: dict[str, Any] | None = None
    #: The columns that had gaps in fitting, each of which has an indicator at the end of the matrix.
    indicated: tuple[str, ...] = ()

    @classmethod
    def read(cls, text: str, frame: pd.DataFrame, indicate: bool = False) -> "Terms":
        """Parse the terms and find their columns, before any value is looked at."""
        if not isinstance(text, str):
            raise InputError(f"Covariate terms must be text, not {type(text).__name__}. {TERMS_SHAPE}")
        text = text.strip().removeprefix("~").strip()
        if not text:
            raise InputError('No terms were given. Write "~ 1" for none, or terms such as "~ age + cfi".')
        terms = cls(parse_terms(text, frame.columns), fills={} if indicate else None)
        if "1" not in map(str, terms.parsed.formula):
            raise InputError(f"{text!r:.200} removes the intercept, which every model here needs. Leave it in.")
        for code, factor in terms.parsed.factors.items():
            factor.refuse_r_habits(terms._shown(code))
        for name in terms.variables:
            column(frame, name, "a covariate")
        return terms

    @classmethod
    def of_columns(cls, frame: pd.DataFrame) -> "Terms":
        return cls.read(" + ".join(quoted(name) for name in frame.columns) or "1", frame)

    @property
    def text(self) -> str:
        return self.parsed.text

    @property
    def variables(self) -> tuple[str, ...]:
        return self.parsed.columns

    @property
    def categories(self) -> dict[str, list]:
        """The levels of each column that is a category: by its type, or because a term such as C(site) makes it one."""
        found = {}
        for name, alias in self.parsed.aliases.by_column.items():
            own = re.compile(rf"{alias}|(?:(?:C|factor|relevel)\()+{alias}[,)].*")
            coded = [levels for code, levels in self.factor_levels.items() if own.fullmatch(code)]
            if levels := next(iter(coded), self.column_levels.get(name)):
                found[name] = levels
        return found

    def _shown(self, text: object) -> str:
        return self.parsed.aliases.restore(text)

    def unsafe_factors(self) -> list[str]:
        """Factors that could run code beyond arithmetic and the listed transforms."""
        return [self._shown(code) for code, factor in self.parsed.factors.items() if not factor.standard]

    def fit(self, frame: pd.DataFrame) -> tuple["Terms", Array]:
        """The terms with their state learned from `frame`, and its design matrix."""
        if self.fills is not None:
            return self._fit_with_gaps(frame)
        refuse_missing(frame, self.variables)
        levels = {name: found for name in self.variables if (found := self._levels(frame[name])) is not None}
        fitted, transforms = replace(self, column_levels=levels), copy.deepcopy(self.transforms)
        transforms |= {
            self.parsed.aliases.by_column[name]: {"ordered": True}
            for name in levels
            if getattr(frame[name].dtype, "ordered", False)
        }
        inputs = replace(fitted, transforms=transforms)._inputs(frame)
        matrix, spec = fitted._materialize(inputs, transforms, fitting=True)
        fitted = replace(
            fitted,
            factor_levels={
                code: [_json_level(level) for level in state["categories"]]
                for code, (_, state) in spec.encoder_state.items()
                if "categories" in state
            },
            transforms=transforms,
            names=tuple(map(self._shown, spec.column_names[1:])),
        )
        fitted._refuse_non_finite(matrix)
        fitted._refuse_row_dependence(inputs, matrix)
        return fitted, matrix

    def _fit_with_gaps(self, frame: pd.DataFrame) -> tuple["Terms", Array]:
        fills = {name: typical(frame[name]) for name in self.variables}
        indicated = tuple(name for name in self.variables if is_missing(frame[name]).any())
        fitted, matrix = replace(self, fills=None).fit(filled(frame, fills))
        names = (*fitted.names, *(f"missing({name})" for name in indicated))
        fitted = replace(
            fitted, names=names, fills={name: _json_level(fill) for name, fill in fills.items()}, indicated=indicated
        )
        return fitted, np.column_stack([matrix, *(is_missing(frame[name]) for name in indicated)])

    def _matrix_with_gaps(self, frame: pd.DataFrame, fills: dict[str, Any]) -> Array:
        for name in self.variables:
            if name not in self.indicated and (count := is_missing(frame[name]).sum()):
                warn(
                    f"{name!r} is missing in {plural(count, 'row')} but had no gaps in fitting, so it is taken to be "
                    f"its typical value, {listing([fills[name]])}."
                )
        whole = replace(self, names=self.names[: len(self.names) - len(self.indicated)], fills=None, indicated=())
        return np.column_stack(
            [whole.matrix(filled(frame, fills)), *(is_missing(frame[name]) for name in self.indicated)]
        )

    def matrix(self, table: TableLike) -> Array:
        """The design matrix of new rows, coded exactly as in fitting."""
        frame = calling(as_frame(table), *self.variables)
        for name in self.variables:
            column(frame, name, "a covariate of the rule")
        if flags := [name for name, levels in self.column_levels.items() if UNFLAGGED in levels]:
            frame = frame.assign(
                **{name: frame[name].astype(object).mask(is_missing(frame[name]), UNFLAGGED) for name in flags}
            )
        if self.fills is not None:
            return self._matrix_with_gaps(frame, self.fills)
        refuse_missing(frame, self.variables)
        if not len(frame):
            return np.empty((0, len(self.names)))
        matrix, spec = self._materialize(self._inputs(frame), copy.deepcopy(self.transforms))
        if tuple(map(self._shown, spec.column_names[1:])) != self.names:
            raise InputError(
                f"{self.text!r:.200} does not expand to the columns it was fitted with. Fit the rule again."
            )
        self._refuse_non_finite(matrix)
        return matrix

    def _levels(self, values: pd.Series) -> list | None:
        """A category's levels in order, or None for a numeric column."""
        declared = isinstance(values.dtype, pd.CategoricalDtype)
        if not declared and (values.dtype.kind != "O" or pd.api.types.infer_dtype(plain(values)) not in _TEXT):
            return None
        found = read_values(values)
        if declared:
            found = found.as_declared(values)
        else:
            numeric = pd.to_numeric(found.texts, errors="coerce")
            self._refuse_numbers_as_text(found.name, found.levels, numeric.notna())
            # Whichever level is first is only the one that the others are set against, so words stay alphabetical.
            found = (
                found.arranged(numeric.argsort(kind="stable").to_numpy()) if numeric.notna().all() else found.sorted()
            )
        if len(levels := found.levels.tolist()) > MAX_COLUMNS:
            raise InputError(_too_many_levels(found.name, len(levels)))
        found.warn_of_twins()
        if len(levels) > _MANY_LEVELS:
            warn(f"{values.name!r} is used as a category with {len(levels)} levels, such as {levels[0]!r}.")
        return [_json_level(level) for level in levels]

    def _refuse_numbers_as_text(self, name: str, levels: pd.Series, numeric: pd.Series) -> None:
        if self.parsed.aliases.by_column[name] in self.parsed.factors and (
            numeric.mean() > 0.5 or numeric.sum() > _MANY_LEVELS
        ):
            others = "" if numeric.all() else f", beside {listing(levels[~numeric])}"
            raise InputError(
                f"The covariate {name!r} holds numbers stored as text{others}. Convert it to numbers, or write "
                f"C({as_term(name)}) to use it as a category."
            )

    def _inputs(self, frame: pd.DataFrame) -> pd.DataFrame:
        inputs = {}
        for name, alias in self.parsed.aliases.by_column.items():
            if name in self.column_levels:
                codes, seen = factorized(frame[name])
                levels = self.column_levels[name]
                places = _known_places(name, [*map(_json_level, seen)], levels)
                inputs[alias] = pd.Categorical.from_codes(places[codes], levels, ordered=alias in self.transforms)
            else:
                inputs[alias] = numbers(_flags_read(frame[name]))
        return pd.DataFrame(inputs, index=pd.RangeIndex(len(frame)))

    def _failure(self, code: str, error: Exception) -> InputError:
        reason = self._shown(error).partition("\n")[0].rstrip(".")
        remedy = (
            " Terms can use C, I, bs, ns, poly, center, scale, log and np.*; compute anything else in the table first."
        )
        return InputError(
            f"{self._shown(code)!r:.200} cannot be computed: {reason:.500}.{remedy * ('. ' not in reason)}"
        )

    def _factor(self, code: str, inputs: pd.DataFrame, states: dict[str, Any], fitting: bool) -> tuple[Any, int]:
        """One factor's values, with categories left unexpanded, and how many columns they can come to."""
        try:
            values = self.parsed.factors[code].value(dict(inputs.items()), states, fitting)
            if isinstance(values, dict) or np.ndim(bare(values)) != 1:
                return values, max(1, len(values) if isinstance(values, dict) else math.prod(np.shape(values)[1:]))
            series, marked = pd.Series(bare(values)), getattr(values, "__formulaic_metadata__", None)
            is_marked = marked is not None and marked.kind is Factor.Kind.CATEGORICAL
            if not is_marked and series.dtype.kind in "biuf":
                return values, 1
            values, found = values if is_marked else series.astype("category"), series.unique()
        except Exception as error:
            raise self._failure(code, error) from None
        if (levels := self.factor_levels.get(code)) is not None:
            _known_places(self._shown(code), list(found), levels)
            found = levels
        if len(found) > MAX_COLUMNS:
            raise InputError(_too_many_levels(self._shown(code), len(found)))
        # formulaic weighs each subset of a term's categories, even of those with one level.
        return values, max(2, len(found))

    def _materialize(self, inputs: pd.DataFrame, states: dict[str, Any], fitting: bool = False) -> tuple[Array, Any]:
        values, widths, rows = {}, {}, len(inputs) if fitting else 1
        for code in self.parsed.factors:
            values[code], widths[code] = self._factor(code, inputs, states, fitting)
            _refuse_too_wide(sum(widths.values()), rows)
        spans = (math.prod(widths.get(factor.expr, 1) for factor in term.factors) for term in self.parsed.formula)
        _refuse_too_wide(sum(spans) - 1, rows)
        spec = ModelSpec(
            formula=self.parsed.formula,
            na_action="ignore",
            output="numpy",
            encoder_state={
                code: (Factor.Kind.CATEGORICAL, {"categories": levels}) for code, levels in self.factor_levels.items()
            },
        )
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                matrix = spec.get_model_matrix(inputs, context=values)
            return np.asarray(matrix, dtype=float)[:, 1:].copy(), matrix.model_spec
        except Exception as error:
            raise self._failure(self.text, error) from None

    def _refuse_non_finite(self, matrix: Array) -> None:
        for name, count in zip(self.names, (~np.isfinite(matrix)).sum(axis=0)):
            if count:
                raise InputError(
                    f"The term {name!r} is infinite or undefined in {plural(count, 'row')}. "
                    "Change the transform, or correct those rows."
                )

    def _refuse_row_dependence(self, inputs: pd.DataFrame, matrix: Array) -> None:
        """A term like `age - age.mean()` would silently mean something else in `predict`."""
        suspects = [factor for factor in self.parsed.factors.values() if factor.may_read_other_rows]
        if not suspects:
            return
        used = dict.fromkeys(alias for factor in suspects for alias in factor.aliases)
        ranks = [np.argsort(pd.factorize(inputs[alias], sort=True)[0]) for alias in list(used)[:5]]

        def differs(rows: Array) -> bool:
            try:
                again, _ = self._materialize(inputs.iloc[rows].reset_index(drop=True), copy.deepcopy(self.transforms))
            except InputError:
                return True
            return again.shape != matrix[rows].shape or not np.allclose(again, matrix[rows], rtol=1e-9, atol=1e-12)

        samples = [rows for order in ranks or [np.arange(len(inputs))] for rows in telling_samples(order)]
        summaries = [factor for factor in suspects if factor.summarises_rows]
        if summaries or any(map(differs, samples)):
            raise InputError(
                f"{listing(self._shown(factor.code) for factor in summaries or suspects)} depends on the other rows, "
                "so it would change in predict. Use center() or scale(), write the number itself, "
                "or compute it in the table first."
            )


def _refuse_too_wide(width: int, rows: int) -> None:
    if width > MAX_COLUMNS or width * rows > MAX_CELLS:
        raise InputError(
            f"The covariates expand to {min(width, MAX_CELLS):,} columns or so, past the limit of {MAX_COLUMNS} "
            f"columns or {MAX_CELLS:,} cells. Use fewer interactions or coarser categories."
        )


def _too_many_levels(name: str, count: int) -> str:
    return (
        f"{name!r} has {count:,} categories, past the limit of {MAX_COLUMNS} columns. "
        "If it is an id, leave it out or pass it as cluster=; otherwise group its values."
    )


def _known_places(name: str, found: list, levels: list) -> Array:
    places = positions(found, levels)
    if unseen := [level for level, place in zip(found, places) if place < 0]:
        raise InputError(
            f"{name!r} holds {listing(unseen)}, which the fit never saw; it knows {listing(levels)}."
            + (twin_hint(unseen, levels) or " Recode or remove those rows.")
        )
    return places
