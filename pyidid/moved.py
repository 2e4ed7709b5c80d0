"""The modules of earlier releases, by which pickles and a few programs name what has since moved."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

#: For a former package, each place that now holds some of its modules under their old names.
_GROUPED: dict[str, dict[str, tuple[str, ...]]] = {
    "claims": {
        "claims.cohort": ("instrument", "periods", "users"),
        "claims.sql": ("database", "table"),
    },
    "inference": {
        "designs": ("overidentification",),
        "inference.decision": ("verdict",),
        "inference.diagnostics": ("calibration", "placebo", "stability"),
        "inference.heterogeneity": ("benefit", "subgroups", "variation"),
        "inference.value": ("held_out", "levels", "others"),
    },
    "nuisance": {"learners.features": ("predictors", "ranks", "units")},
}
_MOVED = {
    f"pyidid.{old}.{name}": f"pyidid.{new}.{name}"
    for old, places in _GROUPED.items()
    for new, names in places.items()
    for name in names
} | {"pyidid.inference.first_stage": "pyidid.designs.strength"}


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_Finder())


def former_member(name: str, **homes: str) -> object:
    """For the `__getattr__` of a module that has lost these members, each given with its new home."""
    if name not in homes:
        raise AttributeError(name)
    return getattr(import_module(homes[name]), name)
