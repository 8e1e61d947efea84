"""The policies that can be played by name. Nothing here needs torch."""

from .registry import FOLLOW_SIGNALS, PLANNERS, POLICIES, Greedy, Nominal, Random, make_policy

__all__ = ["FOLLOW_SIGNALS", "PLANNERS", "POLICIES", "Greedy", "Nominal", "Random", "make_policy"]
