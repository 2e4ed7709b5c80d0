"""Stage 6: summaries, tables, plots and the HTML report."""
