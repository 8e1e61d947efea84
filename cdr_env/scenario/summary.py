"""The facts about a scenario that commands print."""

from typing import Any

from cdr_env.scenario.model import Scenario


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
