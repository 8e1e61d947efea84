"""Load a user's own policy, which is named as `module:object`."""

import importlib
import inspect
import os
import sys
from typing import Any

from cdr_env import LocalPolicy, Policy
from cdr_env.errors import InputError
from cdr_env.policy import playable
from cdr_env.scenario.parse import at


def import_policy(name: str) -> Policy:
    """Return the policy that `name` refers to, calling it first if it is a class or a function."""
    module_name, _, path = name.partition(":")
    if not all(part.isidentifier() for part in f"{module_name}.{path}".split(".")):
        raise InputError(f"policy: expected module:object, such as mine:MyPolicy, got {name!r}")
    found: Any = _import_module(name, module_name)
    for attribute in path.split("."):
        if not hasattr(found, attribute):
            raise InputError(f"policy {name}: {module_name} has no {path}")
        found = getattr(found, attribute)
    if inspect.isclass(found) or (callable(found) and not isinstance(found, Policy | LocalPolicy)):
        try:
            inspect.signature(found).bind()
        except TypeError as error:
            raise InputError(f"policy {name}: expected to need no arguments, but {error}") from None
        except ValueError:
            pass  # a built-in type has no signature
        found = found()
    with at(f"policy {name}"):
        return playable(found)


def _import_module(name: str, module_name: str) -> Any:
    if os.getcwd() not in sys.path:  # an installed command does not look there
        sys.path.append(os.getcwd())
    try:
        return importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        raise InputError(f"policy {name}: {error}, installed or in this folder") from None
