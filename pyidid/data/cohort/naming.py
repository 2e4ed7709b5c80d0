"""`Naming`: the user's own words for the outcome, the unit of time and the columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from pyidid.data.cohort.cells import Cells, Factor
from pyidid.data.reading.columns import says_no_yes
from pyidid.data.reading.table import meant
from pyidid.errors import InputError, suggestion

UNNAMED_EVENTS = "events"
_CATEGORY = re.compile(r"(?:(?:C|factor)\(([^,():]+)(?:,[^:]*)?\)|([^\[:]+))\[T\.([^\[]*)\]")


def category_of(term: str) -> tuple[str, str] | None:
    """The variable and the level that a term such as `C(site)[T.north]` flags. A product of terms flags neither."""
    match = _CATEGORY.fullmatch(term)
    return (match[1] or match[2], match[3]) if match else None


@dataclass(frozen=True)
class Naming:
    outcome_column: str
    labels: Mapping[str, str] = field(default_factory=dict)
    unit: str | None = None

    @classmethod
    def of(cls, outcome: str, labels: object, unit: object, columns: Collection[str]) -> "Naming":
        labels = {} if labels is None else labels
        if not isinstance(labels, Mapping) or not all(isinstance(text, str) for text in labels.values()):
            raise InputError('labels must map names to text, as in labels={"N": "hospital stays", "cfi": "Frailty"}.')
        if not isinstance(unit, str | None):
            raise InputError(f'unit must be a word such as "days", not {unit!r}.')
        labels = {name if name == outcome else meant(str(name), columns) or name: text for name, text in labels.items()}
        for name in labels:
            if name != outcome and name not in columns:
                raise InputError(
                    f"labels names {name!r}, which is neither the outcome nor a column."
                    + suggestion(str(name), [outcome, *columns])
                )
        return cls(outcome, dict(labels), unit)

    @property
    def events(self) -> str:
        return self.labels.get(self.outcome_column, UNNAMED_EVENTS)

    @property
    def outcome(self) -> str:
        return self.column(self.outcome_column)

    def column(self, name: str) -> str:
        return self.labels.get(name, name)

    def term(self, name: str) -> str:
        """A column of the design matrix, such as `C(site)[T.north]`, as "Site: north"."""
        if category := category_of(name):
            return f"{self.column(category[0])}: {category[1]}"
        if match := re.fullmatch(r"missing\((.*)\)", name):
            return f"{self.column(match[1])}: missing"
        if name in self.labels or not self.labels:
            return self.column(name)
        known = "|".join(map(re.escape, sorted(self.labels, key=len, reverse=True)))
        return re.sub(rf"(?<![\w.])({known})(?![\w.(])", lambda found: self.labels[found[0]], name)

    def in_a_sum(self, name: str) -> str:
        term = self.term(name)
        return f"({term})" if ": " in term else term

    def values(self, labels: Sequence[str], among: Sequence[str] | None = None) -> tuple[str, ...]:
        """`among` has all the column's labels, where some are left out: of 0, 1 and 2, the 1 is no "yes"."""
        known = tuple(text for text in among or labels if text != "missing")
        words = dict(zip(known, ("no", "yes"))) if says_no_yes(known) else {}
        return tuple(words.get(text, text) for text in labels)

    def level(self, factor: Factor, code: int) -> str:
        return f"{self.column(factor.name)}: {self.values(factor.labels)[code]}"

    def time(self, t: float | None) -> str:
        if self.unit is None:
            return f"t = {t:g}"
        return f"{t:g} {self.unit.removesuffix('s') if t == 1 else self.unit}"

    def over(self, t: float | None) -> str:
        """From time zero to t. After "fewer days", "by 365 days" would be read as the size of the change."""
        return f"{'by' if self.unit is None else 'over'} {self.time(t)}"

    def periods(self, period: Factor) -> tuple[str, ...]:
        if not says_no_yes(period.labels):
            return period.labels
        # In a column such as "pre", 1 is the earlier period.
        later = re.match(r"(?i)l$|period$|post|after", period.name)
        return ("before", "after") if later else (self.level(period, 0), self.level(period, 1))

    def arms(self, treatment: Factor) -> tuple[str, ...]:
        """The treatments in a sentence. The label of a 0/1 column names the treatment itself."""
        if not says_no_yes(treatment.labels):
            # A bare number among three would read as a count.
            named = len(treatment.labels) > 2 and all(re.fullmatch(r"-?[\d.]+", text) for text in treatment.labels)
            return tuple(f"{self.column(treatment.name)} = {text}" if named else text for text in treatment.labels)
        name = self.labels.get(treatment.name, "treatment")
        return f"no {re.sub('^(the|an?) ', '', name)}", name

    def cell(self, cells: Cells, k: int) -> str:
        if not cells.has_instrument:
            return self.arms(cells.group)[k]
        group = self.level(cells.group, cells.group_of[k])
        if not cells.has_periods:
            return group
        period = self.periods(cells.period)[cells.period_of[k]]
        # A bare "3" would not say what it counts.
        named = f"{self.column(cells.period.name)}: " if re.fullmatch(r"-?\d{1,3}", period) else ""
        return f"{named}{period}, {group}"

    @property
    def time_axis(self) -> str:
        return "Time" + (f" ({self.unit})" if self.unit else "")
