"""Between scores and search: a posterior mean of the effect, which is less noisy than its scores."""
