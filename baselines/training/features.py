"""The public path of the inputs that a network reads."""

from ..policies.features import Features

__all__ = ["Features"]
