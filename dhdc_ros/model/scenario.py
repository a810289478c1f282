"""What the user asks for."""

import math
from dataclasses import dataclass
from functools import cached_property

from dhdc_ros.model.arrays import Floats, Ints, Names
from dhdc_ros.model.gaussians import quantile
from dhdc_ros.model.hierarchy import Hierarchy
from dhdc_ros.model.obstacles import Box, Obstacle


@dataclass(frozen=True)
class Settings:
    """The optional `solver` block. None leaves the choice to the planner."""

    segments: int | None = None  # how many different accelerations each feedforward has
    rounds: int | None = None  # the most ADMM rounds of one try at one group


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    """M agents in D dimensions, in SI units. A state is position then velocity. Arrays are float64 or int64."""

    names: Names  # (M,)
    starts: Floats  # (M, 2D)
    goals: Floats  # (M, 2D)
    kind: Ints  # (M,): agents with equal covariances share a row of the next two
    start_covariances: Floats  # (K, 2D, 2D)
    goal_covariances: Floats  # (K, 2D, 2D)
    noise: Floats  # (2D, 2D): the covariance added at each step
    step: float
    steps: int | None  # None: as few as the limits allow
    confidence: float
    agent_clearance: float
    obstacle_clearance: float
    control_weights: Floats  # (D,): the diagonal of R
    hierarchy: Hierarchy | None = None  # None: the planner finds one
    obstacles: tuple[Obstacle, ...] = ()
    bounds: Box | None = None  # with D coordinates
    speed_limit: float = math.inf
    acceleration_limit: float = math.inf
    assign_goals: bool = False
    settings: Settings = Settings()
    source: str = "scenario"  # the file it came from, for messages

    @property
    def agents(self) -> int:
        return len(self.names)

    @property
    def dimension(self) -> int:
        return int(self.starts.shape[1] // 2)

    @property
    def limited(self) -> bool:
        """Whether speed or acceleration has a limit."""
        return min(self.speed_limit, self.acceleration_limit) < math.inf

    @cached_property
    def alpha(self) -> float:
        """The chi-square quantile of `confidence`."""
        return quantile(self.confidence, self.dimension)
