"""Stage 1: a table and a formula become one validated `Cohort`."""
