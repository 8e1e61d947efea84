"""`cdr scenarios`"""

from typing import Any

from cdr_env.errors import InputError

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
    from cdr_env.scenario.registry import list_scenarios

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
    from cdr_env.scenario.registry import load_scenario
    from cdr_env.scenario.summary import summarise

    try:
        return summarise(load_scenario(name))
    except InputError as error:
        return {"error": str(error)}
