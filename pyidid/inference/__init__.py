"""Stage 5: intervals, stability and sensitivity, from scores and decisions."""
