"""The public path of trained policies."""

from .policies.learned import Header, LearnedPolicy, learning_curves, load_policy

__all__ = ["Header", "LearnedPolicy", "learning_curves", "load_policy"]
