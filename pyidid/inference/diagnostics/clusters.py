"""Whether the instrument belongs to providers, or the like, that the fit treats as so many independent people."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import Cohort
from pyidid.designs.strength import WEAK_F, first_stage_size, squared_t
from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics.concern import Concern, serious

#: With an error this many times too small, a 95% interval covers 91% of the time.
_MOST_UNDERSTATED = 1.15
_LEAST_OWNERS = 10
_GLANCE = 500


def _settles(values: pd.Series, group: Array) -> Array | None:
    """The values' codes, if all who share a value share a group."""
    try:
        codes, levels = pd.factorize(values, use_na_sentinel=False)
    except TypeError:  # Lists of event times.
        return None
    own = np.empty(len(levels), dtype=group.dtype)
    own[codes] = group
    return codes if (own[codes] == group).all() else None


def _owners(cohort: Cohort) -> Iterator[tuple[str, Array]]:
    """Columns whose many values each lie within one of the instrument's groups, as a prescriber's id does."""
    group, table = cohort.cells.group.codes, cohort.table
    named = {*cohort.after_baseline, *cohort.codes.names}
    for position in np.flatnonzero(~table.columns.isin(named)):
        values = table.iloc[:, position]
        if _settles(values.iloc[:_GLANCE], group[:_GLANCE]) is None or (codes := _settles(values, group)) is None:
            continue
        if max(_LEAST_OWNERS, 2 * group.max() + 2) <= codes.max() + 1 <= len(codes) / 2:
            yield str(values.name), codes


def unnamed_clusters(analysis: Analysis) -> Iterator[Concern]:
    sampling, scores = analysis.cohort.sampling, analysis.scores
    for name, codes in _owners(analysis.cohort):
        if codes.max() + 1 >= sampling.units:
            continue
        clustered, terms = replace(sampling, cluster=codes), scores.objective.effect()
        ours, theirs = sampling.standard_error(terms), clustered.standard_error(terms)
        strength = squared_t(first_stage_size(scores.first_stage, clustered))
        if theirs > _MOST_UNDERSTATED * ours or strength < WEAK_F:
            found = {"column": name, "clusters": clustered.units, "se": ours, "clustered_se": theirs, "f": strength}
            yield serious("unnamed_clusters", _MOST_UNDERSTATED, **found)
            return
