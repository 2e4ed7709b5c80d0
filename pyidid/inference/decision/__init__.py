"""What to advise."""
