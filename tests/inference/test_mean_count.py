"""The errors of the mean count and of survival."""

import numpy as np
import pandas as pd
import pytest
from conftest import from_r

from pyidid import from_intervals, mean_count, simulate


@pytest.fixture(scope="module")
def tied():
    simulation = simulate("lethal", 60, 2)
    data = simulation.data.assign(X=np.ceil(3 * simulation.data.X), w=1 + simulation.data.id % 3)
    return data.assign(g=data.id % 7), simulation.events.assign(time=np.ceil(3 * simulation.events.time))


@pytest.mark.parametrize("cluster", ["id", "g"])
def test_errors_are_the_root_sum_of_squared_derivatives_by_each_units_weight(tied, cluster):
    data, events = tied

    def curves(scale, **options):
        return mean_count(data.assign(w=data.w * scale), events, times=[0.5, 1, 4, 7.5, 12], weights="w", **options)

    both = ["mean_count", "survival"]
    base = curves(1, cluster=None if cluster == "id" else cluster)
    moves = [(curves(1 + 1e-6 * (data[cluster] == k))[both] - base[both]) / 1e-6 for k in data[cluster].unique()]
    np.testing.assert_allclose(base[["se", "survival_se"]], np.sqrt(np.sum(np.square(moves), axis=0)), atol=1e-5)
    assert (base.lower <= base.mean_count).all() and (base.survival_upper <= 1).all()


def test_whole_weights_are_repeated_rows(tied):
    data, events = tied
    copies = data.loc[data.index.repeat(data.w)].assign(person=lambda rows: rows.id, id=range(data.w.sum()))
    repeated = copies[["person", "id"]].merge(events.rename(columns={"id": "person"}))
    ours, theirs = mean_count(data, events, weights="w"), mean_count(copies, repeated, cluster="person")
    columns = ["time", "mean_count", "survival", "se", "survival_se"]
    pd.testing.assert_frame_equal(ours[columns], theirs[columns])


@pytest.mark.slow
@pytest.mark.r
def test_survival_has_rs_errors_and_intervals():
    data, events = from_intervals(from_r("subset(survival::bladder1, treatment != 'pyridoxine')"), death=[2, 3])
    code = f"survival::survfit(survival::Surv(c({str(data.X.tolist())[1:-1]}), c({str(data.delta.tolist())[1:-1]})) ~ 1"
    r = from_r(f"with(summary({code}, conf.type = 'log-log'), c(10, 30, 50)), data.frame(surv, std.err, lower, upper))")
    np.testing.assert_allclose(mean_count(data, events, times=[10, 30, 50]).filter(like="survival"), r, atol=1e-9)
