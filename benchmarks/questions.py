"""Simulations of the answers beyond the gain: personalising, subgroups, curves, leaves and levels."""

from dataclasses import replace

import numpy as np
import pandas as pd
from common import PARAMETRIC, repeat, run_parts, show_means

from pyidid import idid, simulate
from pyidid.rules.tree import leaf_numbers
from pyidid.simulation import catalogue

N = 2500
#: What treatment multiplies the event rate by. It leaves death alone, so that one treatment can suit all.
RATIOS = {
    "no effect": lambda p: 1.0,
    "helps all": lambda p: 0.8,
    "helps half, harms none": lambda p: np.where(p.W1 > 0, 0.6, 1),
    "helps half, harms half": lambda p: 1 + 0.5 * np.tanh(2 * p.W1),
}


def _fit(seed, effect, cluster, **changes):
    """The `providers` design, whose providers share shocks, or the same with independent subjects."""
    name, base = f"{effect}, {cluster}", catalogue.DESIGNS["providers" if cluster else "null"]
    catalogue.DESIGNS[name] = replace(base, event_ratio=RATIOS[effect], death_ratio=lambda p: 1.0, **changes)
    simulation = simulate(name, N, seed)
    return simulation, idid(simulation.formula, simulation.data, cluster=cluster, **PARAMETRIC)


def _cases(function, effects, *arguments):
    return {
        effect + ", clustered" * bool(cluster): repeat(function, 500, effect, cluster, *arguments)
        for effect in effects
        for cluster in (None, "provider")
    }


def _declared(seed, effect, cluster):
    fit = _fit(seed, effect, cluster)[1]
    return {"declared": fit.personalising_helps, "heterogeneity": fit.heterogeneity().p_value < 0.05}


def personalising():
    show_means(f"Personalising is declared to help, n = {N:,}", _cases(_declared, RATIOS))


def _inside(table, truth):
    known = table.estimate.notna().to_numpy()
    return ((table.lower <= truth + 1e-12) & (truth - 1e-12 <= table.upper))[known]


def _coverage(seed, effect, cluster, untreated):
    simulation, fit = _fit(seed, effect, cluster)
    truth, design = simulation.truth(), catalogue.DESIGNS[simulation.design]
    people, effects, found = truth.population, truth.effects, {}
    quarters = fit.subgroups("W1")
    cuts = [float(f"{cut:.3g}") for cut in simulation.data.W1.quantile([0.25, 0.5, 0.75])]
    found["subgroups"] = _inside(quarters, effects.groupby(np.searchsorted(cuts, people.W1)).mean().to_numpy().ravel())
    curve = fit.effect_curve("W1").query("term == 'effect'")
    along = [design.effects(people[:256].assign(W1=value), simulation.t)[0].mean() for value in curve.value]
    found["band"] = _inside(curve, np.array(along)).all()
    rules = [fit.reference.predict(people), fit.predict(people), np.ones(len(people)), np.zeros(len(people))]
    levels = untreated[cluster] + np.array(rules) @ effects.to_numpy() / len(people)
    inside = _inside(fit.values()[2:], levels.ravel()).to_numpy().reshape(4, 2).mean(axis=1)
    found |= {"level, learned": inside[1], "other levels": inside[[0, 2, 3]]}
    tree = fit.relearn(search="tree")
    if tree.rule.status == "learned" and np.ptp(tree.predict(people)):
        leaf = leaf_numbers(tree.rule.model, people.to_numpy())
        found["leaves"] = _inside(tree.subgroups(), effects.groupby(leaf).mean().to_numpy().ravel())
    found["interaction rejected"] = quarters.p_interaction.iloc[0] < 0.05
    return {name: np.mean(values) for name, values in found.items()}


def _untreated(name):
    """The mean count and survival with nobody treated or censored, from two million people."""
    catalogue.DESIGNS["untreated"] = replace(
        catalogue.DESIGNS[name], uptake=lambda p: 0.0, censoring_rate=lambda p: 1e-12
    )
    data = simulate("untreated", 2_000_000).data
    return pd.DataFrame({"N": data.N_2, "Y": data.X >= 2}).mean().to_numpy()


def coverage():
    untreated = {None: _untreated("null"), "provider": _untreated("providers")}
    show_means(f"Coverage, n = {N:,}", _cases(_coverage, ("no effect", "helps half, harms half"), untreated))


if __name__ == "__main__":
    run_parts(__doc__, personalising, coverage)
