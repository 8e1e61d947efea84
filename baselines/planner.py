"""The public path of the planner."""

from .policies.planner import Planner

__all__ = ["Planner"]
