"""Whether the instrument belongs to providers, or the like, that the fit treats as so many independent people."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtri

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import Cohort
from pyidid.designs.strength import WEAK_F, first_stage_size, squared_t
from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics.concern import Concern, caution, serious

#: With an error this many times too small, a 95% interval covers 91% of the time.
_MOST_UNDERSTATED = 1.15
#: Fewer values than this are more likely a grouping that was made from the instrument.
_LEAST_OWNERS = 6
#: So few clusters cannot show that they do not matter.
_FEW_OWNERS = 20
#: The share of strays, beside what chance gives, up to which a column still settles the instrument.
_MOST_STRAYS = 0.05
_GLANCE = 2000


def _strays(codes: Array, group: Array) -> int:
    """How many are not in the commonest group of those with their code."""
    groups = int(group.max()) + 1
    pairs, sizes = np.unique(codes.astype(np.int64) * groups + group, return_counts=True)
    return len(codes) - int(np.maximum.reduceat(sizes, np.unique(pairs // groups, return_index=True)[1]).sum())


def _settles(values: pd.Series, group: Array) -> Array | None:
    """The values' codes, if nearly all who share a value share a group. Each blank is a value of its own."""
    try:
        codes, levels = pd.factorize(values)
    except TypeError:  # Lists of event times.
        return None
    if len(levels) < _LEAST_OWNERS:
        return None
    codes = np.where(codes < 0, len(levels) + np.cumsum(codes < 0) - 1, codes)
    return codes if _strays(codes, group) <= _MOST_STRAYS * _strays(0 * codes, group) else None


def _owners(cohort: Cohort) -> Iterator[tuple[str, Array]]:
    """Columns whose many values each lie within one of the instrument's groups, as a prescriber's id does."""
    cells, table = cohort.cells, cohort.table
    glance = slice(None, None, len(table) // _GLANCE + 1)
    for position in np.flatnonzero(~table.columns.isin({*cohort.after_baseline, *cohort.codes.names})):
        values = table.iloc[:, position]
        if _settles(values.iloc[glance], cells.group.codes[glance]) is None:
            continue
        codes = _settles(values, cells.group.codes)
        if codes is not None and codes.max() < len(codes) / 2 and _strays(cells.code, codes):
            yield str(values.name), codes


def unnamed_clusters(analysis: Analysis) -> Iterator[Concern]:
    sampling, scores = analysis.cohort.sampling, analysis.scores
    for name, codes in _owners(analysis.cohort):
        if codes.max() + 1 >= sampling.units:
            continue
        clustered, terms = replace(sampling, cluster=codes), scores.objective.effect()
        ours, theirs = sampling.standard_error(terms), clustered.standard_error(terms)
        strength = squared_t(first_stage_size(scores.first_stage, clustered))
        # An error from few clusters is often larger by chance.
        bar = max(_MOST_UNDERSTATED, np.sqrt(chdtri(clustered.units - 1, 0.05) / (clustered.units - 1)))
        found = {"column": name, "clusters": clustered.units}
        if theirs > bar * ours or strength < WEAK_F:
            yield serious("unnamed_clusters", bar, se=ours, clustered_se=theirs, f=strength, **found)
            return
        if clustered.units < _FEW_OWNERS:
            yield caution("few_unnamed_clusters", _FEW_OWNERS, **found)
            return
