"""A training run: rounds of learning, each followed by a validation and a checkpoint.

A round is seeded by the run's seed and its own first step, and starts fresh episodes. So a run that
resumes from a checkpoint ends with the same weights as one that was never stopped.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import filelock
import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from cdr_env import Scenario, __version__
from cdr_env.errors import InputError, SolverError, check_integer
from cdr_env.scenario.parse import at, parse

from ..days import days_seen
from ..formats import DIGESTS, changed_parts, digests
from ..policies.archive import read_archive, write_archive
from ..policies.curves import CurvePoint, write_curves
from ..policies.learned import EnvOptions, Header, LearnedPolicy, layer_arrays, read_layers
from ..policies.names import BEST, CHECKPOINT, CURVE
from .envs import TrainingEnvs
from .learner import Learner
from .settings import Settings, changed_keys
from .validation import Validation

Report = Callable[[int, int, list[CurvePoint]], None]
"""Told the steps done, the steps in all, and the curve so far."""

log = logging.getLogger(__name__)


def train(
    scenario: Scenario | Sequence[Scenario],
    settings: Settings,
    folder: Path,
    command: str = "",
    threads: int = 1,
    report: Report = lambda done, total, curve: None,
) -> LearnedPolicy:
    """Train in `folder`, from its checkpoint if it has one, and give the best policy."""
    scenarios = [scenario] if isinstance(scenario, Scenario) else scenario
    threads = check_integer("threads", threads, 1)
    with (
        _one_torch_thread(),
        closing(Validation(scenarios, settings, threads)) as validation,
        closing(TrainingEnvs(scenarios, settings, threads)) as env,
        _locked(folder),
    ):
        run = _Run(env, validation, folder, command)
        if (folder / CHECKPOINT).exists():
            run.resume()
        elif (folder / BEST).exists():
            raise InputError(
                f"{folder}: it has a {BEST} and no {CHECKPOINT}; choose another folder"
            )
        run.finish(report)
        return run.best_policy()


class _Run:
    def __init__(
        self, env: TrainingEnvs, validation: Validation, folder: Path, command: str
    ) -> None:
        self.env, self.validation, self.folder = env, validation, folder
        self.settings = settings = env.settings
        self.learner = make_learner(env)
        self.model, self.header = self.learner.model, _header(self.learner, command)
        self.digests = digests(*env.scenarios)
        self.curve: list[CurvePoint] = []
        self.best_layers = self.learner.layers()

        batch_steps = env.batch_steps
        self.total_steps = math.ceil(settings.steps / batch_steps) * batch_steps
        self.round_steps = math.ceil(settings.checkpoint_steps / batch_steps) * batch_steps
        env.reset()  # any compiling happens here, and is not counted as training
        self.started = time.process_time()

    def resume(self) -> None:
        path = self.folder / CHECKPOINT
        keys, arrays = read_archive(path)
        with at(str(path)):
            stored = parse(Header, keys)
            self._refuse_another_run(stored, changed_parts(keys, *self.env.scenarios))
            try:
                self.learner.restore(arrays)
            except (KeyError, ValueError, RuntimeError) as error:
                raise InputError(f"the learner's state is damaged ({error})") from None
            self.best_layers = read_layers(arrays, "best")
        if DIGESTS not in keys:
            log.warning(
                "%s is from a release that recorded only a scenario's numbers. They are unchanged, "
                "but a change of weather profile, or a key added since, would not show",
                path,
            )
            record = self.header.model_dump(include={"days"}) | {DIGESTS: self.digests}
            write_archive(path, keys | record, arrays)
        self.model.num_timesteps, self.curve = stored.steps, list(stored.curve)
        self.started -= self.curve[-1].cpu_seconds
        if stored.settings["steps"] != self.settings.steps:
            command = f"{stored.command} && {self.header.command}"
        else:
            command = stored.command
        self.header = self.header.model_copy(update={"command": command})
        self._publish()

    def finish(self, report: Report) -> None:
        model = self.model
        board = TensorBoardOutputFormat(str(self.folder / "tensorboard"))
        model.set_logger(Logger(None, [board]))
        # Linear over the whole run. The share that Stable-Baselines3 passes is that of one round.
        model.lr_schedule = lambda _: (
            self.settings.learning_rate * max(1 - model.num_timesteps / self.total_steps, 0.02)
        )

        def on_step(*_: Any) -> bool:
            report(model.num_timesteps, self.total_steps, self.curve)
            return True

        with closing(board):
            if not self.curve:
                self._validate_and_save()
            while on_step() and (done := model.num_timesteps) < self.total_steps:
                (seed,) = np.random.SeedSequence([self.settings.seed, done]).generate_state(1)
                self.learner.learn(
                    min(self.round_steps, self.total_steps - done), int(seed), on_step
                )
                self._validate_and_save()

    def best_policy(self) -> LearnedPolicy:
        best = min(self.curve, key=lambda point: point.objective)
        return LearnedPolicy(self._header_at(best.steps), self.best_layers)

    def _header_at(self, steps: int) -> Header:
        return self.header.model_copy(update={"steps": steps, "curve": tuple(self.curve)})

    def _validate_and_save(self) -> None:
        steps, layers = self.model.num_timesteps, self.learner.layers()
        if not all(np.isfinite(weight).all() for weight, _ in layers):
            raise SolverError(f"training diverged by step {steps:,}; lower learning_rate")
        figures = self.validation(LearnedPolicy(self.header, layers))
        if all(figures["objective"] < point.objective for point in self.curve):
            self.best_layers = layers
        seconds = round(time.process_time() - self.started, 1)
        self.curve.append(
            CurvePoint(seed=self.settings.seed, steps=steps, cpu_seconds=seconds, **figures)
        )

        header = self._header_at(steps).model_dump() | {DIGESTS: self.digests}
        arrays = layer_arrays(layers) | layer_arrays(self.best_layers, "best")
        write_archive(self.folder / CHECKPOINT, header, arrays | self.learner.state())
        self._publish()
        for name, value in figures.items():
            self.model.logger.record(f"validation/{name}", value)
        self.model.logger.dump(steps)

    def _publish(self) -> None:
        """These two follow from the checkpoint, so a kill between the writes loses nothing."""
        self.best_policy().save(self.folder / BEST)
        write_curves(self.folder / CURVE, self.curve)

    def _refuse_another_run(self, stored: Header, parts: list[str]) -> None:
        changes = changed_keys(stored.settings, self.settings)
        if parts and stored.scenario != self.header.scenario:
            changes.append(f"it trained on {stored.scenario}, and not on {self.header.scenario}")
        elif parts:
            changes.append(f"its scenario, {stored.scenario}, differed in {parts[0]}")
        if stored.steps > self.total_steps:
            changes.append(f"it is already past {self.total_steps:,} steps")
        if changes:
            raise InputError(f"this is another run: {'; '.join(changes)}. Choose another folder")


def make_learner(env: TrainingEnvs) -> Learner:
    return resolve_name(f"{__package__}.{env.settings.learner}")(env, env.settings)


def _header(learner: Learner, command: str) -> Header:
    env, settings = learner.env, learner.env.settings
    return Header(
        scenario=", ".join(scenario.name for scenario in env.scenarios),
        step_hours=env.scenarios[0].step_hours,
        env_options=EnvOptions(
            action=settings.action, signals=settings.signals, blind=settings.blind
        ),
        central=settings.central,
        observation_names=env.groups[0].envs.observation_names,
        features=settings.features,
        announces=settings.action == "schedule",
        activation=settings.activation,
        output=learner.output,
        command=command,
        settings=settings.model_dump(mode="json"),
        versions={"cdr-env": __version__} | {n: version(n) for n in ("stable-baselines3", "torch")},
        days=days_seen(*env.scenarios),
    )


@contextmanager
def _one_torch_thread() -> Iterator[None]:
    """The networks are too small to gain from more, and the result would depend on the number."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system frees the lock when its process dies, so a kill leaves none behind."""
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{folder}: another process is training in it") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a run's folder: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()
