"""Where jobs are done: in this process, in local processes, or on a Ray cluster."""

import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from multiprocessing.connection import wait
from typing import Any

from cdr_env.errors import InputError

from .jobs import Job, Outcome, do, warm_up
from .task import Task

Finished = Generator[tuple[Job, Outcome], None, None]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_this_process(jobs: Sequence[Job], tasks: Sequence[Task]) -> Finished:
    warm_up(tasks[0].scenario)
    with _stopping_at_once():
        for job in jobs:
            yield job, do(job, tasks[job.task])


def in_processes(jobs: Sequence[Job], tasks: Sequence[Task], count: int) -> Finished:
    """A worker that dies fails its own job alone, and is replaced."""
    warm_up(tasks[0].scenario)  # or each worker would compile
    waiting, busy = deque(jobs), dict[Any, _Worker]()
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                worker = _Worker(tasks)
                busy[worker.pipe] = worker
                worker.give(waiting.popleft())
            for pipe in wait(list(busy)):
                worker = busy[pipe]
                yield worker.job, worker.take()
                if waiting and worker.process.is_alive():
                    worker.give(waiting.popleft())
                else:
                    busy.pop(pipe).stop()
    finally:
        for worker in busy.values():
            worker.stop()


def on_ray(jobs: Sequence[Job], tasks: Sequence[Task], address: str) -> Finished:
    """Joins the cluster at `address`, and never starts one."""
    try:
        socket.create_connection(split_address(address), timeout=10).close()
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
        remote, shared = ray.remote(_do_remotely), [ray.put(each) for each in tasks]
        running = {remote.remote(job, shared[job.task], os.getcwd()): job for job in jobs}
        while running:
            (ready,), _ = ray.wait(list(running))
            try:
                outcome = ray.get(ready)
            except ray.exceptions.RayError as error:
                outcome = Outcome(None, f"{type(error).__name__}: {error}")
            yield running.pop(ready), outcome
    finally:
        ray.shutdown()


def split_address(address: str) -> tuple[str, int]:
    """Ray takes an empty address, or "local", as an order to start a cluster."""
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise InputError(f"--ray: expected a running cluster's HOST:PORT, got {address!r}")
    return host.strip("[]"), int(port)


def _do_remotely(job: Job, task: Task, folder: str) -> Outcome:
    with suppress(OSError):  # a policy's relative path counts from there
        os.chdir(folder)
    warm_up(task.scenario)
    return do(job, task)


class _Worker:
    def __init__(self, tasks: Sequence[Task]) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, tasks))
        unset = {name: value for name, value in ONE_THREAD.items() if name not in os.environ}
        os.environ.update(unset)
        try:
            self.process.start()
        finally:
            for name in unset:
                del os.environ[name]
        far_end.close()

    def give(self, job: Job) -> None:
        self.job = job
        with suppress(OSError):  # it has died, which `take` reports
            self.pipe.send(job)

    def take(self) -> Outcome:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.process.join()
            return Outcome(None, f"the worker process ended with code {self.process.exitcode}")

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def _serve(pipe: Any, tasks: Sequence[Task]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    os.dup2(2, 1)  # standard output is for results
    warm_up(tasks[0].scenario)
    with suppress(EOFError, OSError):  # the parent has gone
        while True:
            job = pipe.recv()
            pipe.send(do(job, tasks[job.task]))


@contextmanager
def _stopping_at_once() -> Iterator[None]:
    """IPOPT takes a KeyboardInterrupt for a failed solve and goes on, which alters the result."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
