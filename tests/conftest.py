import json
import os
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from cdr_baselines.cli import main

os.environ["XDG_CACHE_HOME"] = str(Path(tempfile.gettempdir()) / "cdr-env-tests")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def outside_data():
    """Third-party files that the project may not ship. Tests that need them skip without them."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data is not beside the checkout")
    return folder


@pytest.fixture
def cdr(capfd):
    """Run the command in this process. Gives `code`, `out`, `err` and `json()`."""

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err, json=lambda: json.loads(out))

    return run
