"""Call a function in a new Python process, which does not import the caller's main script."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cloudpickle

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# The pipes leave the standard streams, which the function may use. Ctrl-C is for the parent.
_SERVER = """
import os, pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
calls, answers = open(os.dup(0), "rb"), open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0), os.dup2(2, 1)
sys.path, start = pickle.load(calls)
function = pickle.loads(start)()
while calls.peek():
    pickle.dump(function(*pickle.load(calls)), answers)
    answers.flush()
"""


class Process:
    """Calls the function that `start` returns there. After a crash, the next call starts anew."""

    def __init__(self, start: Callable[[], Callable[..., Any]]) -> None:
        self._start = sys.path.copy(), cloudpickle.dumps(start)
        self._child: Any = None

    def __call__(self, *arguments: Any) -> Any:
        """Return the function's result. Raises `ChildProcessError` if the process ends."""
        messages = [arguments]
        if self._child is None or self._child.poll() is not None:
            self.close()
            command, pipe = [sys.executable, "-P", "-c", _SERVER], subprocess.PIPE
            self._child = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, env=ONE_THREAD | os.environ
            )
            messages.insert(0, self._start)
        try:
            self._child.stdin.write(b"".join(map(cloudpickle.dumps, messages)))
            self._child.stdin.flush()
            return pickle.load(self._child.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            code = self._child.wait()
            raise ChildProcessError(f"the worker process ended with code {code}") from None

    def close(self) -> None:
        if self._child is not None:
            with suppress(OSError), self._child:
                self._child.kill()
