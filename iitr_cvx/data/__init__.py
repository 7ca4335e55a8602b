"""Check a study, and encode and impute its covariates."""
