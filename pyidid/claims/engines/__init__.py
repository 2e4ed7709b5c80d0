"""All that differs from one engine to another. The queries themselves are in `claims/queries.py`."""
