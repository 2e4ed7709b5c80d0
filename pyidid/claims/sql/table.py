"""A table left where it is."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NoReturn

import pandas as pd

from pyidid.claims.engines.base import Column
from pyidid.claims.sql.query import Query
from pyidid.claims.sql.view import View
from pyidid.data.reading.limits import MAX_ROWS
from pyidid.data.reading.table import Remote, meant, refuse_too_long
from pyidid.errors import InputError, check_integer, listing, suggestion


@dataclass(frozen=True, repr=False, eq=False)
class Table(View, Remote):
    """A table left where it is, as `db["fills"]` gives it. Every claims step takes one in place of a data frame."""

    @property
    def columns(self) -> list[str]:
        """The columns' names."""
        return list(self.shown)

    def count(self) -> int:
        """The number of rows."""
        query = self.query()
        return int(query.run(f"SELECT COUNT(*) AS n FROM {query.rows(self)} AS t")["n"][0])

    def head(self, n: int = 5) -> pd.DataFrame:
        """A few rows."""
        check_integer("n", n, 0, MAX_ROWS)
        query = self.query()
        return query.select(self, f"FROM {query.rows(self)} AS t LIMIT {n}")

    def to_pandas(self, most_rows: int = MAX_ROWS) -> pd.DataFrame:
        """The whole table, in memory. One with more than `most_rows` rows is refused."""
        refuse_too_long(self.count(), f"The table {self.name!r}", most_rows)
        query = self.query()
        return query.select(self, f"FROM {query.rows(self, ordered=True)} AS t", self.places)

    def __repr__(self) -> str:
        return f"The table {self.name!r}, read by {self.engine.title}, with the columns {listing(self.shown, 30)}."

    def __reduce__(self) -> NoReturn:
        raise InputError("A table in a database cannot be saved or copied. Save its .to_pandas(), or connect again.")

    def query(self) -> Query:
        return Query(self.engine, f"reading {self.name!r}")

    def column(self, name: str, role: str) -> Column:
        if not isinstance(name, str):
            raise InputError(f"Give {role} as the name of a column, not as {type(name).__name__}.")
        if (found := meant(name, self.shown)) is None:
            hint = suggestion(name, self.shown) or f" The columns are {listing(self.shown, 12)}."
            raise InputError(f"The table {self.name!r} has no column {name!r} for {role}.{hint}")
        return self.shown[found]

    def calling(self, columns: Mapping[str, Column], others: bool = False) -> "Table":
        """With these columns under these names, and the rest too if `others`."""
        names = {column.name: name for name, column in columns.items()}
        rest = {names.get(column.name, name): column for name, column in self.shown.items() if others}
        return replace(self, shown=rest | dict(columns))

    def where(self, name: str, values: pd.Series) -> "Table":
        column = self.shown[name]
        typed = values.astype("Int64" if column.kind == "integer" else object)
        return replace(self, filters=(*self.filters, (column, typed)))
