"""`cdr scenarios`"""

from typing import Any

from cdr_env import InputError, list_scenarios, load_scenario
from cdr_env.scenario.summary import summarise

from ..output import JsonFlag, print_json, print_table

COLUMNS = {
    "buses": "Buses",
    "agents": "Agents",
    "step_hours": "Step, h",
    "episode_steps": "Steps",
    "episodes": "Episodes",
}


def command(as_json: JsonFlag = False) -> None:
    """List the shipped scenarios and those of installed packages."""
    found = {name: _facts(name) for name in list_scenarios()}
    if as_json:
        print_json({"scenarios": [facts | {"name": name} for name, facts in found.items()]})
        return
    rows = [
        [name, *(facts.get(key, "") for key in COLUMNS), facts.get("error") or facts["description"]]
        for name, facts in found.items()
    ]
    print_table("Scenarios", ["Name", *COLUMNS.values(), "Description"], rows)


def _facts(name: str) -> dict[str, Any]:
    """Summarise a scenario, or give its error, so that a broken one does not hide the others."""
    try:
        return summarise(load_scenario(name))
    except InputError as error:
        return {"error": str(error)}
