"""The policies that can be played by name. Nothing here needs torch."""

from .registry import BASELINES, baselines_taking, make_policy
from .rules import Greedy, Nominal, Random

POLICIES = tuple(BASELINES)
PLANNERS = baselines_taking("replan")

__all__ = ["PLANNERS", "POLICIES", "Greedy", "Nominal", "Random", "make_policy"]
