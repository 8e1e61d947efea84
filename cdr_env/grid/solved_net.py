"""A released import path. The code is in `cdr_env.readers`."""

from cdr_env.readers.networks.solved_net import net_carbon_intensity

__all__ = ["net_carbon_intensity"]
