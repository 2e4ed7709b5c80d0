"""Stage 4: the searches that find a rule from scores."""
