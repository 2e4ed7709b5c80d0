"""The reference rule, in every form that it can be given."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import logit

from pyidid.arrays import Array, Numbers, independent_columns, standardize, telling_samples
from pyidid.data.cohort.cohort import Cohort
from pyidid.data.formula.conditions import condition, condition_columns
from pyidid.data.formula.terms import Terms
from pyidid.data.reading.adam import is_bare_flag
from pyidid.data.reading.columns import plain
from pyidid.data.reading.labels import positions
from pyidid.data.reading.table import as_frame, column, meant
from pyidid.decisions import for_everyone, of_arms
from pyidid.errors import InputError, check_number, listing, warn
from pyidid.learners.glm import BINOMIAL, fit_glm, fit_multinomial
from pyidid.rules.line import Chance, Line
from pyidid.rules.lines import Lines
from pyidid.rules.rule import Rule, decided, relabelled
from pyidid.rules.sources import ByFunction, InColumn, Labels, Listed, OnTerms, Source, as_decisions

#: With this many people outside a rule's commonest decision, a column does not match the rule by luck.
_BEYOND_CHANCE = 15


@dataclass(frozen=True, kw_only=True)
class Behavioural:
    """Current practice as a reference: a logistic model of the treatment, cut at a threshold.

    Attributes:
        threshold: Treat where the fitted P(A = 1 | W) is above this. None keeps the probabilities.
        subset: The rows to fit it on, as a condition such as `"year == 2022"` or a function of the table.
        terms: Its terms, as `"~ age + cfi"`. By default the formula's covariates.
    """

    threshold: float | None = 0.5
    subset: str | Callable[[pd.DataFrame], Any] | Array | pd.Series | None = None
    terms: str | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            check_number("threshold", self.threshold, 0, 1)


class HasRule(Protocol):
    """A `Fit`."""

    rule: Rule


#: Every form in which a fixed rule can be given.
RuleLike: TypeAlias = Behavioural | Rule | HasRule | str | Numbers | Callable[[pd.DataFrame], Any]


def columns_used(frame: pd.DataFrame, policy: str | None, reference: object, arms: Any = None) -> tuple[str, ...]:
    """The columns that a policy and reference read, as far as that can be known beforehand."""
    names: list[str] = []
    for text in (policy, reference.terms if isinstance(reference, Behavioural) else None):
        names += Terms.read(text, frame).variables if text is not None else ()
    if isinstance(reference, Behavioural) and isinstance(reference.subset, str):
        named = condition_columns(frame, reference.subset, "the reference's subset")
        names += [name for name in named if not is_bare_flag(frame[name])]
    # Beside `arms=`, a name that is no column's is a level.
    if isinstance(reference, str) and (
        arms is None or (reference in frame.columns and reference not in np.ravel(arms).tolist())
    ):
        column(frame, reference, "the reference")
        names.append(reference)
    return tuple(names)


def _refuse_after_baseline(cohort: Cohort, names: tuple[str, ...]) -> None:
    used = [name for name in names if name in cohort.after_baseline]
    if used:
        raise InputError(
            f"A rule cannot use {listing(used)}: the scores give effects by baseline covariates only, not by "
            "treatment, instrument, period or outcome. For current practice, use Behavioural()."
        )


def rule_terms(cohort: Cohort, text: str | None) -> tuple[Terms, Array]:
    """The terms of a rule and their design matrix; by default the cohort's own."""
    if text is None:
        return cohort.terms, cohort.covariates
    terms = Terms.read(text, cohort.table, indicate=cohort.terms.fills is not None)
    _refuse_after_baseline(cohort, terms.variables)
    if unadjusted := [name for name in terms.variables if not cohort.adjusts_for(name)]:
        warn(
            f"The rule uses {listing(unadjusted)}, which the scores were not adjusted for. Add it to the formula "
            "unless it is unrelated to the instrument, the period, the first stage and censoring."
        )
    return terms.fit(cohort.table)


def _for_kept_rows(values: Any, frame: pd.DataFrame, kept: Array | None) -> Any:
    """An array that runs alongside the user's table, less any rows that were dropped."""
    if kept is not None and np.ndim(values) == 1 and len(values) == len(kept) != len(frame):
        values = values[kept] if isinstance(values, pd.Series) else np.asarray(values)[kept]
    if isinstance(values, pd.Series) and not values.index.equals(frame.index) and set(values.index) == set(frame.index):
        raise InputError("That Series has the table's index in another order. Reindex it, or pass .to_numpy().")
    return values


def _practice_rows(spec: Behavioural, cohort: Cohort) -> Array:
    """Those in the subset who had one of the treatments that are compared."""
    if spec.subset is None:
        rows = np.ones(len(cohort), dtype=bool)
    elif isinstance(spec.subset, str):
        rows = condition(cohort.table, spec.subset, "the reference's subset")
    else:
        mask = spec.subset(as_frame(cohort.table)) if callable(spec.subset) else spec.subset
        mask = plain(mask) if isinstance(mask, pd.Series) else mask
        rows = np.asarray(_for_kept_rows(mask, cohort.table, cohort.kept))
        if rows.dtype != bool or rows.shape != (len(cohort),):
            raise InputError('subset must be true or false for each row. Write a condition like "year == 2022".')
    rows = rows & (cohort.treatment.codes < len(cohort.arms))
    if len(np.unique(cohort.treatment.codes[rows])) < len(cohort.arms):
        each = "every treatment" if cohort.many_arms else "both treatments"
        raise InputError(f"The reference's subset ({rows.sum():,} rows) does not hold {each}. Widen it.")
    return rows


def _in_own_units(scaled: Array, fitted: Array) -> Array:
    kept, coef = independent_columns(fitted), np.zeros(fitted.shape[1] + 1)
    coef[1 + kept] = scaled[1:] / fitted[:, kept].std(axis=0)
    coef[0] = scaled[0] - coef[1:] @ fitted.mean(axis=0)
    return coef


def behavioural_fit(spec: Behavioural, cohort: Cohort) -> tuple[Terms, Array, Line, Array]:
    """The terms, their matrix, the logistic coefficients in their own units, and the rows that were fitted."""
    (terms, matrix), rows = rule_terms(cohort, spec.terms), _practice_rows(spec, cohort)
    treated, fitted = cohort.treatment.codes[rows].astype(float), matrix[rows]
    scaled = fit_glm(standardize(fitted), treated, BINOMIAL, cohort.sampling.weights_of(rows)).coef
    return terms, matrix, Line(_in_own_units(scaled, fitted)), rows


def _likeliest(spec: Behavioural, cohort: Cohort) -> tuple[OnTerms, Array]:
    if spec.threshold != Behavioural.threshold:
        raise InputError("Among several treatments current practice is the likeliest one. Leave threshold= out.")
    (terms, matrix), rows = rule_terms(cohort, spec.terms), _practice_rows(spec, cohort)
    given, weight = cohort.treatment.codes[rows], cohort.sampling.weight[rows]
    odds = fit_multinomial(standardize(matrix[rows]), given, len(cohort.arms), weight)
    model = Lines.of(np.array([_in_own_units(-row, matrix[rows]) for row in odds]), matrix)
    return OnTerms(terms, model), model.decide(matrix)


def one_for_all(arm: int, cohort: Cohort, terms: Terms) -> tuple[Rule, Array]:
    columns = len(terms.names)
    model = Lines.constant(arm, columns) if cohort.many_arms else Line.constant(bool(arm), columns)
    return labelled(OnTerms(terms, model), cohort), for_everyone(arm, len(cohort), len(cohort.arms))


def labelled(source: Source, cohort: Cohort, origin: str = "") -> Rule:
    return Rule(source, cohort.arms, origin=origin, levels=cohort.treatment.levels if cohort.many_arms else ())


def named_arm(spec: Any, cohort: Cohort) -> int | None:
    """The treatment that a level names, where the caller gave `arms=`."""
    levels = cohort.treatment.levels
    if not levels or not pd.api.types.is_scalar(spec) or spec is None:
        return None
    is_flag = isinstance(spec, bool | np.bool_)
    arm = -1 if is_flag and not cohort.many_arms else int(positions([spec], levels)[0])
    if cohort.many_arms and arm < 0 and not (isinstance(spec, str) and meant(spec, cohort.table.columns)):
        raise InputError(f"{spec!r:.60} is neither a column nor one of the treatments, {listing(levels)}.")
    if arm >= len(cohort.arms):
        raise InputError(
            f"{spec!r} is a treatment, but this fit compares only {listing(levels[:2])}. Give one of those, or "
            "True for the second and False for the first."
        )
    if arm >= 0 and not cohort.many_arms and spec in (0, 1) and spec != arm:
        raise InputError(
            f"{spec} could be the treatment {spec}, or mean treating {'everyone' if spec else 'no one'}. Write "
            f'"{levels[arm]}" for the first, or {bool(spec)} for the second.'
        )
    return None if arm < 0 else arm


def _origin(spec: Behavioural, cohort: Cohort) -> str:
    among = (
        ""
        if spec.subset is None
        else f" among those with {spec.subset}"
        if isinstance(spec.subset, str)
        else " in a chosen subset"
    )
    among += f", fitted to those on {' or '.join(cohort.arm_names)}," if cohort.paired else ""
    treatment, model = cohort.arm_names[1], f"a logistic model of the treatment received{among}"
    if cohort.many_arms:
        return f"current practice, taken as the treatment that a multinomial {model.removeprefix('a ')} makes likeliest"
    # Where some take a third treatment, giving everyone one of two is nobody's practice.
    practice = "a choice between the two" if cohort.paired else "current practice"
    if spec.threshold is None:
        return f"{practice}, taken as giving {treatment} with the chance that {model} gives each person"
    return f"{practice}, taken as giving {treatment} where {model} puts its chance above {100 * spec.threshold:g}%"


def _columns_read(rule: Rule, cohort: Cohort, decisions: Array) -> tuple[str, ...]:
    """A function does not say what it reads, so each column that it may not is changed, to see if it notices."""
    source, table = rule.source, cohort.table
    if not isinstance(source, ByFunction):
        return (
            (source.name,)
            if isinstance(source, InColumn)
            else source.terms.variables
            if isinstance(source, OnTerms)
            else ()
        )
    order = np.random.default_rng(0).permutation(len(table))

    def differs(changed: pd.DataFrame) -> bool:
        return not np.allclose(decided(rule, changed), decisions)

    def notices(name: str) -> bool:
        values = table[name]
        # A shuffle leaves a large group's mean as it was, which one value for all does not.
        ends = (values.argmin(), values.argmax()) if values.dtype.kind in "biuf" else ()
        picks = (order, *(np.full(len(table), end) for end in ends))
        return any(differs(table.assign(**{name: values.iloc[rows].set_axis(table.index)})) for rows in picks)

    def needs(name: str) -> bool:
        try:
            decided(rule, table.drop(columns=name))
        except Exception:
            return True
        return False

    # One that draws lots differs from itself.
    return tuple(filter(needs if differs(table) else notices, cohort.after_baseline))


def _columns_mirrored(rule: Rule, cohort: Cohort, decisions: Array) -> tuple[str, ...]:
    """An array or a column does not say what it was made from, so look for a column that settles every decision."""
    source = rule.source
    if not isinstance(source, Listed | InColumn) or (isinstance(source, InColumn) and cohort.adjusts_for(source.name)):
        return ()
    given = pd.Series(decisions)
    if len(given) - given.value_counts().max() < _BEYOND_CHANCE:
        return ()

    def settles(name: str) -> bool:
        values = cohort.table[name]
        if not pd.api.types.is_scalar(values.iloc[0]):
            return False
        codes, levels = pd.factorize(values, sort=values.dtype.kind in "biufmM")
        by_level = given.groupby(codes)
        if (by_level.min() != by_level.max()).any():
            return False
        repeated = len(given) - len(levels) >= max(len(levels), 2 * _BEYOND_CHANCE)
        return repeated or by_level.min().is_monotonic_increasing or by_level.min().is_monotonic_decreasing

    return tuple(filter(settles, cohort.after_baseline))


def cohort_rule(spec: object, cohort: Cohort) -> tuple[Rule, Array]:
    """A fixed rule, and its decision for each subject of the cohort."""
    labels = cohort.arms
    if spec is None and cohort.propensity is not None:
        # A coin is no practice to improve on.
        return one_for_all(0, cohort, cohort.terms)
    if (arm := named_arm(spec, cohort)) is not None:
        return one_for_all(arm, cohort, cohort.terms)
    if cohort.many_arms and (spec is None or isinstance(spec, Behavioural)):
        source, chosen = _likeliest(spec := spec or Behavioural(), cohort)
        return labelled(source, cohort, _origin(spec, cohort)), of_arms(chosen, len(labels))
    if spec is None or isinstance(spec, Behavioural):
        spec = spec or Behavioural()
        terms, matrix, line, _ = behavioural_fit(spec, cohort)
        model: Chance | Line = Chance(line)
        if spec.threshold is not None:
            model = Line.of_unit_length(np.r_[line.coef[0] - logit(spec.threshold), line.coef[1:]])
        return Rule(OnTerms(terms, model), labels, origin=_origin(spec, cohort)), model.decide(matrix).astype(float)
    if isinstance(spec, str):
        _refuse_after_baseline(cohort, (spec,))
    rule, decisions = table_rule(spec, cohort.table, cohort.terms, labels, cohort.kept)
    _refuse_after_baseline(cohort, _columns_read(rule, cohort, decisions) + _columns_mirrored(rule, cohort, decisions))
    if np.array_equal(decisions, cohort.treatment.codes) and len(cohort) > 30:
        warn(
            "That rule is the treatment received, which depends on more than the covariates, so its gain is not valid."
        )
    if cohort.many_arms:
        return replace(rule, levels=cohort.treatment.levels), of_arms(decisions, len(labels))
    return rule, decisions


def table_rule(
    spec: Any, frame: pd.DataFrame, terms: Terms, labels: Labels, kept: Array | None = None
) -> tuple[Rule, Array]:
    """The forms that need no treatment column: a name, constant, array, function, rule or fit."""
    spec = spec.rule if isinstance(getattr(spec, "rule", None), Rule) else spec
    if isinstance(spec, Rule):
        rule = relabelled(spec, labels)
    elif isinstance(spec, str):
        rule = Rule(InColumn(spec), labels)
    elif callable(spec) and not isinstance(spec, type):
        rule = Rule(ByFunction(spec), labels)
    elif np.ndim(spec) == 0 and not (isinstance(spec, int | float | np.number | np.bool_) and 0 <= spec <= 1):
        raise InputError(
            f"{spec!r} is not a rule. Give a column name, an array, 0 or 1, a function of the table, or a rule."
        )
    else:
        if np.ndim(spec):
            decisions = as_decisions(_for_kept_rows(spec, frame, kept), len(frame), labels, "the rule's array")
        else:
            decisions = np.full(1, float(spec))
        if np.ptp(decisions) > 0:
            return Rule(Listed.of(decisions, frame, terms.variables), labels), decisions
        chance, columns = decisions[0], len(terms.names)
        if len(labels) > 2:
            return Rule(OnTerms(terms, Lines.constant(int(chance), columns)), labels), decisions
        model = (
            Line.constant(chance == 1, columns)
            if chance in (0, 1)
            else Chance(Line(np.r_[logit(chance), np.zeros(columns)]))
        )
        return Rule(OnTerms(terms, model), labels), np.full(len(frame), chance)
    decisions = decided(rule, frame)
    if isinstance(rule.source, ByFunction) and _changes_with_company(rule, frame, decisions):
        warn(
            "That function decides differently for the same person in a smaller table, so its decisions hold for "
            "these rows only. Write the number itself in place of any mean or quantile."
        )
    return rule, decisions


def _changes_with_company(rule: Rule, frame: pd.DataFrame, decisions: Array) -> bool:
    # A function that only fits the whole table fails loudly on any other, so it needs no warning.
    with suppress(Exception):
        samples = telling_samples(np.argsort(decisions, kind="stable"))
        return not all(np.allclose(decided(rule, frame.iloc[rows]), decisions[rows]) for rows in samples)
    return False
