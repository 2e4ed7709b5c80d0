"""From a raw claims extract to an analysis: the design steps of the paper's section 6."""

from pyidid.claims.cohort.diagnoses import history
from pyidid.claims.cohort.instrument import provider_instrument
from pyidid.claims.cohort.periods import period_split
from pyidid.claims.cohort.stays import episodes
from pyidid.claims.cohort.stopping import time_on_drug
from pyidid.claims.cohort.timing import follow_up
from pyidid.claims.cohort.users import new_users
from pyidid.claims.omop.study import from_omop
from pyidid.claims.sql.database import connect
from pyidid.compare import compare_rules
from pyidid.report.tables.baseline import baseline_table
from pyidid.simulation.claims import simulate_extract
from pyidid.simulation.dispensings import simulate_dispensings

__all__ = [
    "baseline_table",
    "compare_rules",
    "connect",
    "episodes",
    "follow_up",
    "from_omop",
    "history",
    "new_users",
    "period_split",
    "provider_instrument",
    "simulate_dispensings",
    "simulate_extract",
    "time_on_drug",
]
