"""Sizes past which input is refused at once, before it can exhaust memory."""

MAX_ROWS = 20_000_000
MAX_EVENTS = 500_000_000
#: Of a file that is read whole, once it is unpacked.
MAX_BYTES = 4_000_000_000
MAX_COLUMNS = 500
#: Of the columns that are screened, and of their values other than 0.
MAX_CODES = 20_000
MAX_CODE_ENTRIES = 500_000_000
MAX_CELLS = 1_000_000_000
#: Of the period and of the instrument, and the cells that they make together.
MAX_LEVELS = 200
MAX_DESIGN_CELLS = 400
MAX_SPLINE_DEGREE = 20
MAX_FORMULA_LENGTH = 10_000
MAX_FORMULA_TERMS = 5_000
#: Of a saved rule: the numbers that its terms may make for one row, and the characters in a label or level.
MAX_RULE_COST = 12_000
MAX_LABEL_LENGTH = 10_000
#: Treatments in one analysis.
MAX_ARMS = 6
