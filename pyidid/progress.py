"""Progress bars that appear only in a terminal or notebook, on long work, and leave nothing behind."""

import sys
from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")

_QUIET_SECONDS = 2.0


class _NotebookLine:
    """One output that is rewritten in place. Text sent to stderr would be stored with the notebook."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self._handle: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display

        content = {"text/plain": text.strip()}
        if self._handle is not None:
            self._handle.update(content, raw=True)
        elif text.strip():
            self._handle = display(content, raw=True, display_id=True)


def progress_bar(items: Iterable[T], total: int, label: str, shown: bool) -> Iterable[T]:
    in_notebook = "ipykernel" in sys.modules and type(sys.stderr).__module__.startswith("ipykernel")
    if not shown or not (in_notebook or (sys.stderr is not None and sys.stderr.isatty())):
        return items
    file = _NotebookLine() if in_notebook else sys.stderr
    return tqdm(items, desc=label, total=total, delay=_QUIET_SECONDS, leave=False, file=file)
