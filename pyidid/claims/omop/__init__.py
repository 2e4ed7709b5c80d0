"""OHDSI's OMOP model, mapped onto the rules of a cohort."""
