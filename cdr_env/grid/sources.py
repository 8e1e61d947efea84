"""Where networks come from."""

from pathlib import Path
from typing import Any

from cdr_env.errors import InputError
from cdr_env.grid.case import Case

BUNDLED_PREFIX = "pandapower:"


def load_case(source: str | Path | Any, folder: Path | None = None) -> Case:
    """Read `"pandapower:<bundled network>"` or a pandapower net."""
    from cdr_env.grid.pandapower_case import case_from_net

    if not isinstance(source, str | Path):
        return case_from_net(source)
    import pandapower.networks

    name = str(source).removeprefix(BUNDLED_PREFIX)
    if not name.startswith("case") or not hasattr(pandapower.networks, name):
        raise InputError(f"{source}: not a bundled network")
    return case_from_net(getattr(pandapower.networks, name)())
