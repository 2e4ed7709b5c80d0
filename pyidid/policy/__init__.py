"""Stage 4: treatment rules, and the searches that find them from scores."""
