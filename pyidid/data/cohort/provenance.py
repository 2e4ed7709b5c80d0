"""What the recorded exclusions tell of how a cohort was made. A test keeps these patterns in step with `claims`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pyidid.data.cohort.cohort import Cohort
from pyidid.data.cohort.flow import Step
from pyidid.data.histories.intervals import gaps_note

_WASHOUT = re.compile(r"Under (\d+) days of unbroken enrolment before it")
_PROVIDERS = re.compile(r"Provider with under (\d+) records in (\S+) or (\S+)")


class FromProviders(NamedTuple):
    #: How many patients a provider needed in each of the two years.
    records: int
    first: str
    last: str


class Provenance(NamedTuple):
    #: In days, for new users. None where the steps do not say.
    washout: int | None
    instrument: FromProviders | None
    #: What was done about gaps in start-stop rows.
    gaps: str


def provenance(cohort: Cohort, steps: Sequence[Step]) -> Provenance:
    washout, made = (
        next(filter(None, (pattern.fullmatch(reason) for reason, _ in steps)), None)
        for pattern in (_WASHOUT, _PROVIDERS)
    )
    # The formula may name another instrument than the one that those steps made.
    ours = cohort.cells.has_instrument and cohort.cells.group.name == "Z"
    return Provenance(
        int(washout[1]) if washout else None,
        FromProviders(int(made[1]), made[2], made[3]) if made and ours else None,
        " ".join(gaps_note(cohort.table)),
    )
