"""What an engine must do, and what all share: translation, progress, Ctrl-C and errors that hold no password."""

import re
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, TypeAlias, TypeVar

from tqdm import tqdm

from pyidid.errors import InputError
from pyidid.progress import progress_bar

T = TypeVar("T")
#: A `pyarrow.Table`. The package itself does not need pyarrow.
Arrow: TypeAlias = Any
#: A timestamp is a clock's reading, and an instant is a timestamp with a time zone.
Kind: TypeAlias = Literal["integer", "float", "decimal", "text", "date", "timestamp", "instant", "flag", "other"]

_TICK_SECONDS = 0.1
_MOST_CANCELS = 100
#: Two queries on one connection would see each other's lists of values.
_ONE_AT_A_TIME = threading.Lock()
_SECRET = re.compile(r"""(?i)((?:password|pwd|secret|token)\s*[=:]\s*)(?:'[^']*'|"[^"]*"|\S+)|(://[^/:\s]*:)\S+(?=@)""")


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    #: In which an instant's day is counted.
    zone: str | None = None
    #: The decimal mark of text that reads as numbers. It stays text as a key or a code, where 250.10 is not 250.1.
    decimal: str | None = None
    #: Text that some of the files hold as numbers, which have lost their leading zeros.
    partly_numbers: bool = False


@dataclass(frozen=True)
class Stored:
    """A table as its engine knows it. `relation` and `order` are in the engine's own SQL."""

    relation: str
    columns: tuple[Column, ...]
    #: Expressions that sort the rows as they are stored.
    order: tuple[str, ...] = ("ROW_NUMBER() OVER ()",)


@lru_cache(maxsize=256)
def _translated(sql: str, dialect: str) -> str:
    import sqlglot

    return sqlglot.transpile(sql, read="duckdb", write=dialect, unsupported_level=sqlglot.ErrorLevel.RAISE)[0]


class Engine(ABC):
    """Reads one schema of one database, and never writes."""

    #: As messages name it, and as SQLGlot does.
    title: str
    dialect: str
    #: Whether a date can be 'infinity'.
    has_infinity = True
    #: Where the OMOP model's concepts are, if they are not with its records.
    vocabulary: "Engine | None" = None

    @abstractmethod
    def table_names(self) -> list[str]: ...

    @abstractmethod
    def describe(self, name: str) -> Stored: ...

    @abstractmethod
    def execute(self, sql: str, given: Mapping[str, Arrow]) -> Arrow:
        """Run a query in the engine's own SQL. It names each of `given` as a table, whose values are never SQL."""

    @abstractmethod
    def cancel(self) -> None:
        """Stop the query that another thread is running."""

    @abstractmethod
    def is_lost(self, error: Exception) -> bool: ...

    def share_done(self) -> float | None:
        return None

    def password(self) -> str | None:
        return None

    def close(self) -> None:  # noqa: B027
        """Release what we opened. A connection that the user opened is theirs to close."""

    def quoted(self, *names: str | None) -> str:
        from sqlglot import exp

        return ".".join(exp.to_identifier(name, quoted=True).sql(self.dialect) for name in names if name is not None)

    def run(self, sql: str, sources: Mapping[str, str], given: Mapping[str, Arrow], doing: str) -> Arrow:
        """Run a query in DuckDB's SQL. The user's names are all in `sources`, which go in after the translation."""
        own = re.sub(r"\bsource_\d+\b", lambda name: sources[name[0]], _translated(sql, self.dialect))
        with _ONE_AT_A_TIME:
            return self.watched(lambda: self.execute(own, given), doing)

    def watched(self, work: Callable[[], T], doing: str) -> T:
        """Work in another thread, since a driver that waits for its engine does not hear Ctrl-C."""
        outcome: Future[T] = Future()

        def attempt() -> None:
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

        try:
            threading.Thread(target=attempt, daemon=True).start()
            self._await(outcome, doing)
        except BaseException:
            # The query may not have reached the engine yet, so once is not enough.
            for _ in range(_MOST_CANCELS):
                if outcome.done():
                    break
                self.cancel()
                wait([outcome], _TICK_SECONDS)
            raise
        error = outcome.exception()
        if isinstance(error, Exception) and not isinstance(error, InputError | MemoryError):
            # Not chained to the driver's error, which may quote a password.
            raise InputError(self._explained(error, doing)) from None
        return outcome.result()

    def _await(self, outcome: Future, doing: str) -> None:
        bar: object = progress_bar((), 100, doing.capitalize(), shown=True)
        try:
            while not wait([outcome], _TICK_SECONDS).done:
                if isinstance(bar, tqdm) and time.time() >= bar.start_t + bar.delay:
                    share = self.share_done()
                    bar.bar_format = "{desc}: {elapsed}" if share is None else "{l_bar}{bar}| {elapsed}"
                    bar.n, bar.last_print_t = 100 * (share or 0), time.time()
                    # Ctrl-C inside tqdm's lock leaves it held, and Python then hangs on exit.
                    bar.refresh(nolock=True)
        finally:
            if isinstance(bar, tqdm):
                bar.close()

    def _explained(self, error: Exception, doing: str) -> str:
        cause = " ".join(str(error).strip().split("\n\n")[0].splitlines()[:4]) or type(error).__name__
        if password := self.password():
            cause = cause.replace(password, "***")
        cause = _SECRET.sub(lambda found: f"{found[1] or found[2]}***", cause)[:400]
        if self.is_lost(error):
            return (
                f"The connection to {self.title} is closed or was lost while {doing} ({cause}). Open a new one, and "
                "pass it to claims.connect."
            )
        if isinstance(error, UnicodeError) or "encoding" in cause:
            cause += ". Open the connection with client_encoding='UTF8', or under SQL_ASCII with the text's own."
        return f"{self.title} failed while {doing}: {cause}"
