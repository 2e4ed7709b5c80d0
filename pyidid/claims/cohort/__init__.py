"""The rules that make a cohort from claims: new users, stays, follow-up, covariates and the instrument."""
