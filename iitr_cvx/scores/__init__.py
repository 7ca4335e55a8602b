"""From outcomes to rewards: folds, nuisance models, censoring and the doubly robust scores."""
