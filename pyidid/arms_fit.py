"""`ArmsFit`: a `Fit` of more than two treatments."""

from typing import Any, NoReturn

import pandas as pd

from pyidid.errors import InputError
from pyidid.fit import Fit
from pyidid.inference.analysis import Analysis

#: Each of these is about one treatment against one other.
_OF_A_PAIR = (
    "benefit_groups",
    "effect",
    "effect_curve",
    "effect_ratio",
    "heterogeneity",
    "negative_controls",
    "outcomes",
    "predict_effect",
    "robust_interval",
    "sensitivity",
    "stability",
    "subgroups",
    "survival_effect",
    "tradeoff",
)


class ForAPairError(InputError, AttributeError):
    """Also an `AttributeError`, so that a notebook can list what a fit does have."""


class _OfAPair:
    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, fit: Any, owner: type) -> NoReturn:
        first, second = fit._analysis.cohort.treatment.levels[:2] if fit else ("a", "b")  # noqa: SLF001
        table = (
            " fit.effects has every treatment's." if self.name.endswith("effect") and "predict" not in self.name else ""
        )
        raise ForAPairError(
            f"{self.name} is about one treatment against one other, and this fit has more. Choose two, as in "
            f"fit.between({second!r}, {first!r}).{self.name}.{table}"
        )


class ArmsFit(Fit):
    @property
    def scores(self) -> pd.DataFrame:
        """Each treatment's scores against the comparator, in columns such as `N[b]` and `Y[b]`."""
        columns = {
            f"{name}[{pair.cohort.arms[1]}]": outcome.effect()
            for pair in self._analysis.pairs
            for name, outcome in (("N", pair.scores.objective), ("Y", pair.scores.survival))
        }
        return pd.DataFrame(columns, index=self._analysis.cohort.table.index, copy=True)


for _name in _OF_A_PAIR:
    setattr(ArmsFit, _name, _OfAPair(_name))


def fit_of(analysis: Analysis, arguments: dict[str, object]) -> Fit:
    return (ArmsFit if analysis.cohort.many_arms else Fit)(analysis, arguments)
