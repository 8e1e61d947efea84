"""The public interface documents each of its arguments."""

import inspect
import re
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

import pytest

import cdr_env

REFERENCE = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")
NAMES = re.findall(r"^\.\. auto(?:function|class|exception):: ([\w.]+)", REFERENCE, re.M)
EXTRAS = {"sb3": "stable_baselines3", "torchrl": "torchrl", "autograd": "torch"}


def documented(item):
    """Return the names under Args and Keyword Args, or else the fields that have a docstring."""
    sections = re.findall(
        r"^(?:Keyword )?Arg(?:ument)?s:\n((?:    .*\n?)+)", inspect.getdoc(item), re.M
    )
    if not sections and inspect.isclass(item):
        return re.findall(r'^    (\w+): .*\n    """', inspect.getsource(item), re.M)
    return re.findall(r"^    \**(\w+): \S", "".join(sections), re.M)


def test_the_reference_lists_every_exported_name():
    assert {f"cdr_env.{name}" for name in cdr_env.__all__} <= set(NAMES)


def test_the_environment_documents_every_option():
    options = vars(cdr_env.parallel_env("paper39").options)
    assert {*options, "overrides"} <= set(documented(cdr_env.ParallelEnv))


@pytest.mark.parametrize("name", NAMES)
def test_public_functions_and_methods_document_each_argument(name):
    if (extra := EXTRAS.get(name.split(".")[-2])) and not find_spec(extra):
        pytest.skip(f"{extra} is not installed")
    item = resolve_name(name)
    assert item.__doc__
    # The reference marks with () the classes that users are given, and never construct.
    is_made_by_users = f"{name}()" not in REFERENCE and not name.endswith("Error")
    functions = [item] * is_made_by_users
    if inspect.isclass(item) and (name.count(".") == 1 or ".envs." in name):
        ours = [base for base in item.__mro__ if base.__module__.startswith("cdr_env")]
        members = [each for base in ours for key, each in vars(base).items() if key[0] != "_"]
        functions += filter(inspect.isfunction, members)
    for function in functions:
        assert function.__doc__, function
        # TorchRL's metaclass hides the signature of a class behind its own.
        called = function.__init__ if ".torchrl." in name and function is item else function
        arguments = [each for each in inspect.signature(called).parameters if each != "self"]
        assert documented(function)[: len(arguments)] == arguments, function
