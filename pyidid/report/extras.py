"""The report's sections on other outcomes and on negative controls."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyidid.data.reading.columns import label
from pyidid.errors import InputError
from pyidid.inference.analysis import Analysis
from pyidid.inference.value.others import Others
from pyidid.report.controls import NegativeControls, funnel
from pyidid.report.figures import effect_plots
from pyidid.report.figures.canvas import sentence
from pyidid.report.small_cells.disclosure import WITHHELD, Disclosure
from pyidid.report.small_cells.register import HIDDEN
from pyidid.report.tables.formats import interval_text
from pyidid.report.wording.policies import policy_name
from pyidid.report.writers.document import Document

OUTCOMES_NOTE = (
    "These are differences in mean counts, so a treatment that keeps people alive raises them all. Nothing is adjusted "
    "for the number of outcomes."
)
_CONTROLS_NOTE = "Each is the difference in the events beyond those that people's time alive explains."


class Source(NamedTuple):
    analysis: Analysis
    others: Others


def _guarded(others: Others, disclosure: Disclosure) -> pd.DataFrame:
    table, register = others.table, disclosure.register
    counted, shown = np.repeat([register.counts(who) for who in others.having], 2), []
    for who, (effect, gain) in zip(others.having, table["estimate"].notna().to_numpy().reshape(-1, 2)):
        admitted = effect and disclosure.arms and register.counts(who, by=disclosure.side)
        shown += [admitted or not effect, (admitted and disclosure.gain(who)) or not gain]
    numbers = {name: table[name].where(shown) for name in ("estimate", "se", "lower", "upper")}
    return table.assign(**numbers, people=table["people"].where(counted), note=table["note"].where(shown, WITHHELD))


def _add_table(document: Document, disclosure: Disclosure, table: pd.DataFrame, subject: str, note: str) -> None:
    cells = [interval_text(row) or row.note for row in table.itertuples()]
    other, treatment = disclosure.cohort.arm_names
    columns = {
        "People with any": [HIDDEN if pd.isna(count) else f"{count:,.0f}" for count in table["people"][::2]],
        f"Effect of {treatment} against {other} (95% CI)": cells[::2],
    }
    if disclosure.analysis.choice.status in ("learned", "fixed"):
        columns[f"{sentence(policy_name(disclosure.analysis))} against the reference (95% CI)"] = cells[1::2]
    hides = table["people"].isna().any() or WITHHELD in cells
    when = disclosure.cohort.naming.over(disclosure.analysis.scores.t)
    document.table(
        f"{subject}: differences in events per person {when}.",
        pd.DataFrame(columns, [*map(label, table["outcome"][::2])]),
        f"{note} {disclosure.footnote}" if hides else note,
    )


@dataclass(frozen=True)
class Extras:
    outcomes: Others | None
    controls: NegativeControls | None

    @classmethod
    def of(cls, analysis: Analysis, outcomes: object, controls: object) -> "Extras":
        source = getattr(outcomes, "source", None)
        others = source.others if isinstance(source, Source) and source.analysis is analysis else None
        own = controls if isinstance(controls, NegativeControls) and controls._analysis is analysis else None
        for name, given, usable in (("outcomes", outcomes, others), ("negative_controls", controls, own)):
            if given is not None and usable is None:
                raise InputError(f"{name}= must be this fit's own, as it was returned. Pass fit.{name}(events, by=).")
        if others and isinstance(outcomes, pd.DataFrame):
            # The user may have renamed the outcomes, but other changes would not match what they count.
            if not outcomes.drop(columns="outcome", errors="ignore").equals(others.table.drop(columns="outcome")):
                raise InputError("outcomes= has been changed. Only its names may be; pass it as it was returned.")
            others = replace(others, table=pd.DataFrame(outcomes))
        return cls(others, own)

    def about(self, advised: Analysis) -> "Extras":
        """With the gains of the advised policy."""
        controls = self.controls and NegativeControls(advised, self.controls._controls.about(advised), ())
        return Extras(self.outcomes and self.outcomes.about(advised), controls)

    def write(self, document: Document, disclosure: Disclosure, doubted: bool) -> None:
        if self.outcomes:
            table = _guarded(self.outcomes, disclosure)
            document.heading("Other outcomes")
            _add_table(document, disclosure, table, "Other outcomes", OUTCOMES_NOTE)
            document.picture("The same, with 95% intervals.", effect_plots.outcomes(disclosure.analysis, table))
        if self.controls:
            table, shown = _guarded(self.controls._controls, disclosure), disclosure.gains[0]
            document.heading("Negative controls")
            document.say(
                "No advice follows from a calibrated estimate: see the warning at the top." if doubted else "",
                kind="warning",
            )
            document.say(*(text if shown else disclosure.text(text) for text in self.controls.reading))
            _add_table(document, disclosure, table, "Negative controls", _CONTROLS_NOTE)
            if shown:
                caption = "Each outcome's effect against its standard error, both as shares of its mean."
                document.picture(caption, funnel(self.controls, table))
