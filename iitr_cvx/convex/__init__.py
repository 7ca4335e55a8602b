"""Weighted classification as CVXPY problems, their solvers, and certificates. Knows nothing of treatment."""

from iitr_cvx.convex.certified import Solution
from iitr_cvx.convex.dc import RampSolution, minimize_ramp
from iitr_cvx.convex.problems import DCSubproblem, WSVMProblem

__all__ = ["DCSubproblem", "RampSolution", "Solution", "WSVMProblem", "minimize_ramp"]
