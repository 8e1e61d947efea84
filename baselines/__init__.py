"""What plays the environment: policies, training, the benchmark and the `cdr` command."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .scoring import score

__all__ = ["score"]


def __getattr__(name: str) -> Any:
    if name != "score":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .scoring import score  # so that importing the package stays light

    return score
