"""Where jobs are done: in this process, in local processes, or on a Ray cluster."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from cdr_env.errors import InputError, check_integer

from .jobs import Attempt, Job, do, warm_up
from .process import Process
from .task import Task

Finished = Generator[tuple[Job, list[Attempt] | Attempt], None, None]


@dataclass(frozen=True)
class Workers:
    count: int | None = None
    """Local processes. The default is one for each core, and 0 means this process."""
    ray_address: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None:
            check_integer("--workers", self.count, 0)
        if self.ray_address is not None:
            _split_address(self.ray_address)
            if self.count is not None:
                raise InputError("--workers: applies to local processes, and not with --ray")

    def run(self, jobs: Sequence[Job], tasks: Mapping[str, Task]) -> Finished:
        """Yield each job with what `do` returned, as it finishes."""
        if self.ray_address is not None:
            return _on_ray(jobs, tasks, self.ray_address)
        if self.count == 0:
            return _in_this_process(jobs, tasks)
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
        return _in_processes(jobs, tasks, self.count or cores or 1)


def _prepare(tasks: Mapping[str, Task]) -> Callable[[Job], Any]:
    warm_up(next(iter(tasks.values())).scenario)
    return partial(do, tasks)


def _in_this_process(jobs: Sequence[Job], tasks: Mapping[str, Task]) -> Finished:
    """IPOPT takes Ctrl-C for a failed solve and goes on, so an interrupted job is never yielded."""
    work, stops = _prepare(tasks), []

    def interrupt(*_: Any) -> None:
        stops.append(True)
        raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGINT, interrupt) if is_main else None
    try:
        for job, done in zip(jobs, map(work, jobs), strict=True):
            if stops:
                raise KeyboardInterrupt
            yield job, done
    finally:
        if before is not None:
            signal.signal(signal.SIGINT, before)


def _in_processes(jobs: Sequence[Job], tasks: Mapping[str, Task], count: int) -> Finished:
    """A worker that dies fails its own job alone, and is replaced."""
    _prepare(tasks)  # or each worker would compile
    workers, own = [Process(partial(_prepare, tasks)) for _ in range(count)], threading.local()
    spare = workers.copy()

    def work(job: Job) -> tuple[Job, Any]:
        try:
            return job, own.worker(job)
        except ChildProcessError as error:
            return job, Attempt(None, str(error))

    threads = ThreadPoolExecutor(count, initializer=lambda: setattr(own, "worker", spare.pop()))
    try:
        yield from (each.result() for each in as_completed([threads.submit(work, j) for j in jobs]))
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()


def _on_ray(jobs: Sequence[Job], tasks: Mapping[str, Task], address: str) -> Finished:
    """Joins the cluster at `address`, and never starts one."""
    try:
        socket.create_connection(_split_address(address), timeout=10).close()
    except OSError as error:  # Ray itself would keep trying for minutes
        raise InputError(f"--ray: no cluster answers at {address}: {error}") from None
    try:
        import ray
    except ModuleNotFoundError:
        raise InputError('--ray: Ray is not installed; install the extra "ray"') from None
    try:
        with redirect_stdout(sys.stderr):
            ray.init(address, log_to_driver=False)
    except ConnectionError as error:
        raise InputError(f"--ray: no cluster answers at {address}: {error}") from None
    try:
        remote, shared = ray.remote(_do_remotely), {name: ray.put(tasks[name]) for name in tasks}
        running = {remote.remote(job, shared[job.task], os.getcwd()): job for job in jobs}
        while running:
            (ready,), _ = ray.wait(list(running))
            try:
                outcome = ray.get(ready)
            except ray.exceptions.RayError as error:
                outcome = Attempt(None, f"{type(error).__name__}: {error}")
            yield running.pop(ready), outcome
    finally:
        ray.shutdown()


def _split_address(address: str) -> tuple[str, int]:
    """Ray takes an empty address, or "local", as an order to start a cluster."""
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise InputError(f"--ray: expected a running cluster's HOST:PORT, got {address!r}")
    return host.strip("[]"), int(port)


def _do_remotely(job: Job, task: Task, folder: str) -> Any:
    with suppress(OSError):  # a policy's relative path counts from there
        os.chdir(folder)
    return _prepare({job.task: task})(job)
