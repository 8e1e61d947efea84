"""The scales of observations, under the name that the rules import."""

from cdr_env.simulation.model import TYPICAL_PRICE_PER_MWH

__all__ = ["TYPICAL_PRICE_PER_MWH"]
