"""Play episodes with a policy, and measure them."""

from .episode import make_env, play

__all__ = ["make_env", "play"]
