"""The old place of a constant."""

from cdr_env.simulation.scales import TYPICAL_PRICE_PER_MWH

__all__ = ["TYPICAL_PRICE_PER_MWH"]
