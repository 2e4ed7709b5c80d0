"""From a raw claims extract to an analysis: the design steps of the paper's section 6."""

from pyidid.claims.baseline import baseline_table
from pyidid.claims.comparison import compare_rules
from pyidid.claims.database import connect
from pyidid.claims.diagnoses import history
from pyidid.claims.instrument import provider_instrument
from pyidid.claims.omop import from_omop
from pyidid.claims.periods import period_split
from pyidid.claims.stays import episodes
from pyidid.claims.timing import follow_up
from pyidid.claims.users import new_users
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
]
