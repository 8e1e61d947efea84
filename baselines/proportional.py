"""The public path of the proportional rule."""

from .policies.proportional import Proportional

__all__ = ["Proportional"]
