"""The two solvers, behind one set of names."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from dhdc_ros.errors import InputError, require_package
from dhdc_ros.estimation.contents import Contents, Moments
from dhdc_ros.estimation.fit import fit_marginals
from dhdc_ros.estimation.separation import Separation, Siblings
from dhdc_ros.model.arrays import Floats
from dhdc_ros.model.consensus import Consensus
from dhdc_ros.steering.group import Batch, Group, Scene, Steered
from dhdc_ros.steering.means import MeanConsensus, steer_batch


class BallConsensus(Consensus, Protocol):
    @property
    def balls(self) -> Floats:
        """(n, 2, D+1): each member's centre and radius at both ends."""


class PathConsensus(Consensus, Protocol):
    @property
    def points(self) -> Floats:
        """(n, 3, S+2): each member's control points."""


class Solver(NamedTuple):
    separation: Callable[[Siblings, Contents, int], BallConsensus]
    fit_marginals: Callable[[Contents, Moments, Floats, float], Floats]
    means: Callable[[Scene, Group], PathConsensus]
    steer_batch: Callable[[Scene, Batch], Steered]  # `means`, run in memory for each group


def find_solver(name: str) -> Solver:
    if name == "fast":
        return Solver(Separation, fit_marginals, MeanConsensus, steer_batch)
    if name == "paper":  # imported late, because cvxpy is slow to load
        require_package("cvxpy", "--solver paper")
        from dhdc_ros.estimation import paper_fit, paper_separation
        from dhdc_ros.steering import paper_means

        return Solver(
            paper_separation.PaperSeparation, paper_fit.fit_marginals, paper_means.PaperMeans, paper_means.steer_batch
        )
    raise InputError(f"unknown solver {name!r}: choose fast or paper")
