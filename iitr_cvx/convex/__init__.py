"""Weighted classification as CVXPY problems, their solvers, and certificates. Knows nothing of treatment."""

from iitr_cvx.convex.dc import minimize_ramp
from iitr_cvx.convex.losses import Loss
from iitr_cvx.convex.problems import DCSubproblem, WSVMProblem
from iitr_cvx.convex.solution import Solution, Statement
from iitr_cvx.convex.verify import compare_solvers, verify_solvers

__all__ = [
    "DCSubproblem",
    "Loss",
    "Solution",
    "Statement",
    "WSVMProblem",
    "compare_solvers",
    "minimize_ramp",
    "verify_solvers",
]
