"""Stage 3: each subject's effect scores, from the nuisances."""
