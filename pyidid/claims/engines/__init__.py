"""All that differs from one engine to another. The queries themselves are in `claims/sql/queries.py`."""
