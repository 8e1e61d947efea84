"""A user's own policy: one named as `module:object`, or one given as an object."""

import copy
import inspect
import pickle
from typing import Any

import cloudpickle

from cdr_env import LocalPolicy, Policy
from cdr_env.errors import InputError
from cdr_env.policy import playable


def as_policy(found: Any) -> Policy:
    """Return a user's policy, after calling it if it is a class or a function that makes one."""
    if inspect.isclass(found) or (callable(found) and not isinstance(found, Policy | LocalPolicy)):
        try:
            inspect.signature(found).bind()
        except TypeError as error:
            raise InputError(f"expected to need no arguments, but {error}") from None
        except ValueError:
            pass  # a built-in type has no signature
        found = found()
    return playable(found)


class Snapshot:
    """A copy of a user's object as it was before any play, which any process can have."""

    def __init__(self, given: Any, pickled: bytes | None = None) -> None:
        try:
            self._pickled = pickled or cloudpickle.dumps(given)
            self.copy = pickle.loads(pickled) if pickled else _copied(given, self._pickled)
        except Exception as error:
            raise InputError(
                f"it cannot be copied ({error}); keep on it only what it needs to act, such as a "
                "network without its trainer"
            ) from None

    def __reduce__(self) -> tuple:
        return Snapshot, (None, self._pickled)


def _copied(given: Any, pickled: bytes) -> Any:
    try:
        return copy.deepcopy(given)
    except RuntimeError:  # torch refuses a network that holds a result of its last training step
        return pickle.loads(pickled)
