"""The covariates as each kind of learner wants them."""
