"""Nuisance models, cross-fitting and the reward scores made from them."""
