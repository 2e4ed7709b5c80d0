"""What `min_cell` hides."""
