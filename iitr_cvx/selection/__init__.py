"""From a contrast to coefficients: the pilot, the λ path, cross-validation, pruning and refit."""
