"""Solve a cvxpy problem quietly, from any thread. Only the paper's solver imports this."""

import threading
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from dhdc_ros.model.arrays import Floats

# Neither cvxpy's compiler nor the warning filters may be used by two threads at once.
_TURN = threading.Lock()


def solve(problem: cp.Problem, solver: str, **options: Any) -> bool:
    """Whether the variables now hold an answer. It may be inaccurate: callers measure what they keep."""
    with _TURN, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=solver, **options)
        except cp.SolverError:
            return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT)


def value(solved: cp.Expression) -> Floats:
    """What `solve` left in a variable."""
    return np.asarray(solved.value, float)
