"""Groups of providers, from the change in their prescribing."""

from collections.abc import Hashable, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from pyidid.arrays import Array, Numbers, finite_values
from pyidid.data.reading.columns import label, treatment_codes
from pyidid.data.reading.labels import positions, read_labels, twin_hint
from pyidid.data.reading.limits import MAX_LEVELS
from pyidid.errors import InputError, check_integer, check_number, listing

_MOST_ARMS = 6


def watched(values: pd.Series, treated: Hashable, arms: Sequence[Hashable] | None) -> dict[str, Array]:
    """Who got each treatment whose share is followed, which is all but the comparator."""
    found = read_labels(values)
    levels, twins = found.levels.tolist(), found.twins()
    if arms is None:
        if len(levels) > 2 and not len(twins):
            raise InputError(
                f"The treatment {values.name!r} holds {listing(levels)}. Name those to compare, the comparator first, "
                "with arms=[...]. Removing the patients of one drug can bias an instrumental analysis."
            )
        given, labels = treatment_codes(values, treated)
        return {labels[1]: given}
    if treated is not None:
        raise InputError("arms and treated both say which treatment is which. Give one of them.")
    if isinstance(arms, str) or not isinstance(arms, Sequence) or not 2 <= len(arms) <= _MOST_ARMS:
        raise InputError(f"arms must be a list of 2 to {_MOST_ARMS} treatments, with the comparator first.")
    if len(twins):
        raise InputError(f"The treatment {values.name!r} holds {found.describe_twins(twins)}. Spell each one way.")
    places = positions(arms, levels)
    if absent := list(compress(arms, places < 0)):
        raise InputError(
            f"arms names {listing(absent)}, but {values.name!r} holds {listing(levels)}.{twin_hint(absent, levels)}"
        )
    if len(set(places)) < len(places):
        raise InputError("arms names a treatment twice. Name each once.")
    return {label(levels[place]): found.codes == place for place in places[1:]}


def _given_cuts(cut: Numbers) -> Array:
    for each in (cuts := finite_values("cut", cut)):
        check_number("cut", each, -1, 1, closed=True)
    return cuts


def graded_cuts(changes: pd.Series, cut: Numbers | None, groups: int | None) -> Array:
    """Where to divide the providers by the change in one share."""
    if cut is not None and groups is not None:
        raise InputError("cut and groups both say where to divide the providers. Give one of them.")
    if cut is None:
        check_integer("groups", groups := 2 if groups is None else groups, 2, MAX_LEVELS)
        cuts = np.quantile(changes, np.arange(1, groups) / groups)
    else:
        cuts = _given_cuts(cut)
    if len(np.unique(np.searchsorted(cuts, changes))) <= len(cuts):
        raise InputError(
            f"Cutting at {listing(cuts)} leaves a group with no providers. Their changes run from "
            f"{changes.min():.3g} to {changes.max():.3g}: choose other cuts, or fewer groups."
        )
    return cuts


def directions(changes: pd.DataFrame, cut: Numbers | None, groups: int | None) -> tuple[Array, pd.Series]:
    """A cut for each column of changes, and each provider's group, which names the treatments above theirs."""
    names = changes.columns.tolist()
    if groups is not None:
        raise InputError("groups grades the change in one share. With three or more arms, give cut or leave both out.")
    if isinstance(cut, pd.Series | dict):
        if (places := positions(names, list(cut.keys()))).min() < 0:
            raise InputError(f"cut is labelled, so it needs a value under each of {listing(names)}.")
        cut = np.array([value for _, value in cut.items()])[places]
    # One at a time, since a list of them would come back sorted.
    cuts = changes.median().to_numpy() if cut is None else np.ravel([_given_cuts(each) for each in np.ravel(cut)])
    if len(cuts) not in (1, len(names)):
        raise InputError(f"Give one cut, or one for each of {listing(names)}, in that order.")
    cuts = np.broadcast_to(cuts, len(names))
    above = changes.to_numpy() > cuts
    _, first, group = np.unique(above @ (1 << np.arange(len(names))), return_index=True, return_inverse=True)
    nothing = "neither" if len(names) == 2 else "none"
    labels = [f"towards {' and '.join(compress(names, row)) or nothing}" for row in above[first]]
    if np.linalg.matrix_rank(np.c_[np.ones(len(first)), above[first]]) <= len(names):
        ranges = ", ".join(f"{name} from {each.min():.3g} to {each.max():.3g}" for name, each in changes.items())
        raise InputError(
            f"Cutting at {listing(cuts)} gives only the groups {listing(labels)}, which cannot tell {len(names) + 1} "
            f"arms apart. The providers' changes run for {ranges}: choose other cuts, or fewer arms."
        )
    return cuts, pd.Series(pd.Categorical(np.array(labels)[group], labels), changes.index)
