"""The validated cohort, its design, and how it is put together."""
