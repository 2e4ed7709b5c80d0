"""Who stopped or dropped out, and whether those who stayed can stand for them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pyidid.arrays import Array, ratio
from pyidid.data.cohort.cohort import DEATH, DROPOUT, STOPPING, Cohort
from pyidid.data.reading.dtypes import label
from pyidid.data.reading.labels import read_values
from pyidid.inference.diagnostics.concern import Concern, serious
from pyidid.scores.assemble import Scores
from pyidid.scores.scored import Scored

FOLLOWS_EVENTS = 0.001
#: Once weighted, an arm's complete histories must be worth so many people, and such a share of the arm.
_LEAST_STAYING, _LEAST_SHARE_STAYING = 20, 0.1
#: Their weights should add up to everyone, to within this share.
_MOST_OFF = 0.1
_MOST_REASONS = 12


def ways_by(cohort: Cohort, t: float) -> Array:
    """(n,) how each subject's follow-up ended before t, or −1 if it reached t."""
    assert cohort.follow_up is not None
    return np.where(cohort.follow_up.time < t, cohort.follow_up.way, -1)


def reasons(cohort: Cohort, stopped: Array) -> dict[str, Array]:
    """Who stopped for each reason that the table gives, the commonest first."""
    if cohort.stop_reason is None or not stopped.any():
        return {}
    found, codes = read_values(cohort.table[cohort.stop_reason][stopped]), np.full(len(cohort), -2)
    codes[stopped] = found.codes
    commonest = pd.Series(found.codes[found.codes >= 0]).value_counts().index[:_MOST_REASONS]
    named = {label(found.levels.iloc[code]): codes == code for code in commonest}
    rest = stopped & ~np.isin(codes, commonest)
    return named | ({"other or not given": rest} if rest.any() and named else {})


def complete_weights(cohort: Cohort, scores: Scores) -> Array:
    """(n,) Δ/K(X−)."""
    assert cohort.follow_up is not None
    return cohort.follow_up.complete(cohort.horizon(scores.t)) / scores.uncensored


def leaving_table(cohort: Cohort, scores: Scores) -> pd.DataFrame:
    if cohort.follow_up is None or scores.t is None:
        return pd.DataFrame()
    way, weights, rows = ways_by(cohort, scores.t), complete_weights(cohort, scores), []
    why = reasons(cohort, way == STOPPING)
    for arm in range(len(cohort.arms)):
        own = cohort.treatment.codes == arm
        row: dict[str, float] = {"subjects": own.sum()}
        if cohort.as_started is not None:
            times = cohort.follow_up.time[own & (way == STOPPING)]
            row |= {"stopped": len(times), **{f"stopped: {name}": (own & who).sum() for name, who in why.items()}}
            row["median_time_to_stop"] = float(np.median(times)) if len(times) else np.nan
        counts = {
            "dropped_out": DROPOUT,
            "died" if cohort.ending == "death" else "had_the_event": DEATH,
            "followed_to_t": -1,
        }
        row |= {name: (own & (way == kind)).sum() for name, kind in counts.items()}
        used = weights[own & (weights > 0)]
        row |= {"mean_weight": used.mean() if len(used) else np.nan, "largest_weight": used.max(initial=0) or np.nan}
        rows.append(row | {"effective_size": float(ratio(used.sum() ** 2, used @ used))})
    return pd.DataFrame(rows, index=pd.Index(cohort.arms, name=cohort.treatment.name))


def _too_few_stay(cohort: Cohort, scores: Scores, t: float, modelled: bool) -> Iterator[Concern]:
    way, weights = ways_by(cohort, t), complete_weights(cohort, scores)
    # With an instrument, the effect between two treatments rests on the weights of the others too.
    for arm in np.unique(cohort.treatment.codes)[: None if scores.design.instrumented else len(cohort.arms)].tolist():
        own = np.flatnonzero(cohort.treatment.codes == arm)
        stops, used = int((way[own] == STOPPING).sum()), weights[own]
        worth = float(ratio(used.sum() ** 2, used @ used))
        if stops and worth < max(min(_LEAST_STAYING, stops), _LEAST_SHARE_STAYING * len(own)):
            found = {"stay": int((used > 0).sum()), "size": len(own), "worth": worth}
            yield serious("few_stay", _LEAST_SHARE_STAYING, arm=arm, t=t, **found)
            return
        total = cohort.sampling.take(own).estimate(used)
        if modelled and abs(total.estimate - 1) - 2 * total.se > _MOST_OFF / 2 and abs(total.estimate - 1) > _MOST_OFF:
            code = "nobody_like_them_stays" if total.estimate < 1 else "weights_overshoot"
            yield serious(code, _MOST_OFF, arm=arm, share=total.estimate)
            return


def leaving_concerns(scored: Scored, scores: Scores) -> Iterator[Concern]:
    cohort = scored.cohort
    if scores.t is None:
        return
    if scored.p_of_ignored_history < FOLLOWS_EVENTS:
        yield serious("dropout_follows_events", FOLLOWS_EVENTS, p_value=scored.p_of_ignored_history)
    yield from _too_few_stay(cohort, scores, scores.t, bool(cohort.as_started or scored.follows_history))
