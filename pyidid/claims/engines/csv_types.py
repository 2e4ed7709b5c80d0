"""The types of a CSV file's columns.

DuckDB would guess them from a sample, and so lose zeros and guess the order of day and month. It reads text instead,
and a column gets a type only if every value is beyond doubt.
"""

from typing import NamedTuple


class CsvType(NamedTuple):
    pattern: str
    cast: str = "{}"
    #: As in `Column`.
    numerals: bool = False

    def fits(self, name: str) -> str:
        readable = f"regexp_full_match({name}, '{self.pattern}') AND {self.cast.format(name)} IS NOT NULL"
        return f"bool_and({name} IS NULL OR ({readable}))"


TEXT = CsvType(".*")
#: The first that fits is used.
CSV_TYPES = (
    CsvType("0|-?[1-9][0-9]{0,18}", "TRY_CAST({} AS BIGINT)"),
    CsvType(r"[1-9][0-9]{2}\.0+|[1-9][0-9]{2,4}", numerals=True),  # These may be codes of ICD-9.
    CsvType(r"(0|-?[1-9][0-9]{0,18})(\.0+)?", "TRY_CAST(split_part({}, '.', 1) AS BIGINT)"),
    CsvType("[0-9]{4}-[0-9]{2}-[0-9]{2}", "TRY_CAST({} AS DATE)"),
    CsvType("(?i)true|false", "TRY_CAST({} AS BOOLEAN)"),
    CsvType(r"[-+]?((0|[1-9][0-9]{0,14})(\.[0-9]*)?|\.[0-9]+)([eE][-+][0-9]+)?", numerals=True),
)
