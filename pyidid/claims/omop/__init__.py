"""OHDSI's OMOP model, mapped onto the rules of a cohort."""

from functools import partial

from pyidid.moved import former_member

__getattr__ = partial(former_member, OmopCohort="pyidid.claims.omop.study")
