"""The facts about a scenario that commands print."""

from typing import Any

from cdr_env.scenario.model import Scenario

MOST_LISTED = 60
"""Tables and pictures list up to this many agents one by one."""


def user_groups(scenario: Scenario) -> dict[str, list[int]]:
    """Return the users' positions by label: each agent alone, or a population by bus and kind."""
    if len(scenario.users) <= MOST_LISTED:
        return {user.name: [u] for u, user in enumerate(scenario.users)}
    groups: dict[tuple[int, str], list[int]] = {}
    for u, user in enumerate(scenario.users):
        groups.setdefault((user.bus, user.kind), []).append(u)
    buses = scenario.network.bus_names
    return {f"{buses[bus]}: {kind} ({len(own)})": own for (bus, kind), own in groups.items()}


def summarise(scenario: Scenario) -> dict[str, Any]:
    return {
        "name": scenario.name,
        "description": scenario.description,
        "buses": scenario.network.n_buses,
        "generators": len(scenario.generators.names),
        "agents": len(scenario.users),
        "step_hours": scenario.step_hours,
        "episode_steps": scenario.episode_steps,
        "horizon_steps": scenario.horizon_steps,
        "episodes": len(scenario.episode_labels),
        "first_episode": scenario.episode_labels[0],
        "last_episode": scenario.episode_labels[-1],
        "splits": {name: len(episodes) for name, episodes in scenario.splits.items()},
    }
