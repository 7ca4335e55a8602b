"""Simulated studies with known truth, and a loader for real data."""

from iitr_cvx.datasets.cohorts import load_nhefs, simulated_cohort
from iitr_cvx.datasets.designs import DESIGNS, Simulation, simulate

__all__ = ["DESIGNS", "Simulation", "load_nhefs", "simulate", "simulated_cohort"]
