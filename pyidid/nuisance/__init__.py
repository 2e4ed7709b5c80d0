"""Stage 2: cross-fitted models of the instrument, treatment, censoring, death and outcome."""
