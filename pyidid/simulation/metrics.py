"""What a study reports, with Monte Carlo errors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.report.figures.canvas import GREY, PALETTE, Axes, Figure, canvas, legend_below
from pyidid.report.results import Tabulated

_KEYS = ["design", "n", "t", "method"]
_ESTIMATES = ("effect", "fixed", "in_sample", "gain", "survival_gain")
_HEADLINES = ("pcd", "regret", "fixed_root_n_bias", "fixed_coverage", "gain_root_n_bias", "gain_coverage")


@dataclass(frozen=True, repr=False, eq=False)
class Study(Tabulated):
    """The result of `run_study`.

    Attributes:
        results: A row for each replication, landmark and method, with every estimate beside its true value.
    """

    results: pd.DataFrame

    def _measures(self) -> pd.DataFrame:
        rows = self.results
        fitted = rows["status"] != "failed"
        if not fitted.any():
            return pd.DataFrame(dict.fromkeys(("pcd", "regret"), np.nan), index=rows.index)
        measures = {
            "pcd": 100 * rows["correct"],
            "regret": rows["regret"],
            "survival_fell": rows["survival_gain_true"] < 0,
        }
        for name in filter(rows.columns.__contains__, _ESTIMATES):
            true_value = rows[f"{name}_true"]
            measures[f"{name}_root_n_bias"] = np.sqrt(rows["n"]) * (rows[name] - true_value)
            measures[f"{name}_coverage"] = true_value.between(rows[f"{name}_lower"], rows[f"{name}_upper"])
            if name in ("in_sample", "gain"):
                measures[f"{name}_declared"] = rows[f"{name}_upper"] < 0
        return pd.DataFrame(measures).astype(float).where(fitted)

    def summary(self) -> pd.DataFrame:
        """Each measure's mean by design, size, landmark and method, and its Monte Carlo error as `<measure>_mcse`.

        `pcd` is the percentage of correct decisions. Bias and coverage are given for the average `effect`, the
        best rule taken as `fixed`, and the learned rule's `in_sample` gain, `gain` and `survival_gain`.
        """
        keys = [self.results[key] for key in _KEYS]
        grouped, failed = self._measures().groupby(keys), (self.results["status"] == "failed").groupby(keys)
        table = {"replications": failed.size() - failed.sum(), "failed": failed.sum()}
        means, errors = grouped.mean(), grouped.sem()
        for name in means:
            table |= {name: means[name], f"{name}_mcse": errors[name]}
        return pd.DataFrame(table)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        summary = self.summary()
        table = summary[["replications", "failed"] if summary["failed"].any() else ["replications"]]
        for name in filter(summary.columns.__contains__, _HEADLINES):
            digits = 1 if name == "pcd" else 3
            pairs = zip(summary[name], summary[f"{name}_mcse"])
            table = table.assign(
                **{name: ["" if np.isnan(mean) else f"{mean:.{digits}f} ({error:.{digits}f})" for mean, error in pairs]}
            )
        return "Means over simulated cohorts, with Monte Carlo errors in brackets.", table.rename(
            index="{:g}".format, level="t"
        )

    def plot(self, ax: Axes = None) -> Figure:
        """Box plots of the percentage of correct decisions by size and method, as in the paper's Figure 1."""
        panes = self.results.assign(pcd=self._measures()["pcd"]).groupby(["design", "t"])
        methods, sizes = sorted(self.results["method"].unique()), sorted(self.results["n"].unique())
        figure, panels = canvas(len(panes), height=4.2, ax=ax, sharey=True)
        width = 0.8 / len(methods)
        for panel, ((design, t), rows) in zip(panels, panes):
            for k, method in enumerate(methods):
                panel.boxplot(
                    [rows["pcd"][(rows["method"] == method) & (rows["n"] == n)].dropna() for n in sizes],
                    positions=np.arange(len(sizes)) + (k + 0.5) * width - 0.4,
                    widths=0.85 * width,
                    patch_artist=True,
                    boxprops={"facecolor": (*PALETTE, GREY)[k]},
                    medianprops={"color": "black"},
                    flierprops={"markersize": 2, "markeredgecolor": GREY},
                    label=method,
                )
            panel.set_xticks(range(len(sizes)), [f"{n:,}" for n in sizes])
            panel.set(title=f"Simulated design {design!r}, t = {t:g}", xlabel="subjects")
        panels[0].set_ylabel("correct decisions (%)")
        legend_below(figure, panels[0], columns=5)
        return figure
