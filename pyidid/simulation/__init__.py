"""Simulated cohorts with known effects, and studies on them."""
