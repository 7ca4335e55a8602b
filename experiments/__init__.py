"""Simulation experiments and benchmarks. Run them from the root of the repository."""
