"""What a benchmark can score."""

from typing import NamedTuple

from ..policies.registry import PolicySpec


class Objective(NamedTuple):
    measure: str
    """The measure in which a score counts savings."""
    reference: PolicySpec
    """The policy whose saving is a score of 1 in a suite."""
    policies: str
    """What is played on a scenario if no policies are listed."""
    suite_policies: str


_RULES = "proportional+intensity,proportional+climate"
OBJECTIVES = {
    "cost": Objective(
        "total_cost",
        PolicySpec("social", replan=True),
        "nominal,greedy,iterative,social",
        "proportional",
    ),
    "climate": Objective("climate_cost", PolicySpec("climate", replan=True), _RULES, _RULES),
}
