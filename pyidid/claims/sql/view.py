"""`View`: some rows and columns of a stored table, as a query names them."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from pyidid.claims.engines.base import Column, Engine, Stored


@dataclass(frozen=True, repr=False, eq=False)
class View:
    engine: Engine
    name: str
    stored: Stored
    #: The columns in use, by the names that the caller knows.
    shown: Mapping[str, Column]
    #: Only the rows in which each of these columns, as `compared` writes it, holds one of its values.
    filters: tuple[tuple[Column, pd.Series], ...] = ()

    def alias(self, column: Column) -> str:
        return f"c{[each.name for each in self.stored.columns].index(column.name)}"

    @property
    def places(self) -> list[str]:
        return [f"p{k}" for k in range(len(self.stored.order))]
