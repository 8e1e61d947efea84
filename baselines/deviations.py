"""The public path of the gains from deviating alone."""

from .play.deviations import deviation_gains

__all__ = ["deviation_gains"]
