"""Install the lowest versions that pyproject.toml allows into a new environment, and try them.

python scripts/check_lower_bounds.py [--torch VERSION]

What those packages need in turn comes at its newest, as it would for a user.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COMMANDS = [
    "--help",
    "run --help",
    "compile",
    "new case14 --output case14.yaml",
    "validate case14.yaml",
    "opf case30",
    "run year39 --policy greedy",
    "run paper39 --policy iterative",
    "benchmark year39 --split test --episodes 2 --policies nominal,ppo-user --output benchmark",
]
# The tests of the speed studies, and of extras that are not installed.
LEFT_OUT = ["tests/baselines/studies", "tests/test_extras.py"]


def lower_bounds(extras: list[str]) -> dict[str, str]:
    """Return a requirement for each package: its lower bound, or any version if it has none."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    stated = [*project["dependencies"]]
    for extra in extras:
        stated += project["optional-dependencies"][extra]
    return {line.partition(">=")[0]: line.partition(",<")[0].replace(">=", "==") for line in stated}


def check(folder: Path, torch: str | None) -> None:
    pins = lower_bounds(["test", "train"] if torch else ["test"])
    if torch:
        pins["torch"] = f"torch=={torch}"
    venv.create(folder / "venv", with_pip=True)
    programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    settings = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    settings |= {"XDG_CACHE_HOME": str(folder / "cache"), "NUMBA_CACHE_DIR": str(folder / "numba")}
    settings["PATH"] = f"{programs}{os.pathsep}{settings['PATH']}"

    def run(program: str, *arguments: str, cwd: Path = folder) -> None:
        print("+", program, *arguments, flush=True)
        if code := subprocess.call([programs / program, *arguments], cwd=cwd, env=settings):
            sys.exit(f"{program} exited with {code}")

    # pip builds in the folder that it is given, so it gets a copy.
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info")
    source = shutil.copytree(ROOT, folder / "source", ignore=unwanted)
    run("pip", "install", "--quiet", *pins.values(), str(source))
    for command in COMMANDS:
        run("cdr", *command.split())
    if torch:  # the tests of training would skip if these failed to import
        run("python", "-c", "import filelock, stable_baselines3, torch.utils.tensorboard")
    run("pytest", "--quiet", *(f"--ignore={path}" for path in LEFT_OUT), cwd=source)
    print("These work together:", *pins.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--torch",
        metavar="VERSION",
        help="Try the train extra too, with this release of torch. Choose one that pip finds a CPU "
        "build of: the others take several GB.",
    )
    torch = parser.parse_args().torch
    with tempfile.TemporaryDirectory() as folder:
        check(Path(folder), torch)
