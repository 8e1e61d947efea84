"""Policy iteration on the gradient of the climate cost, which the `climate` signal makes known.

PPO has to infer from noisy rewards how an action changes the cost. Here that derivative is
computed. One more MWh in a period costs the executed `climate` signal. It also changes the device's
state, whose marginal value (the costate) follows from a backward pass over the episode. So

    target = action - step × (signal - value of the change in state) / typical signal,

and the network is fitted to recent targets by least squares. The targets use hindsight, but they
are linear in the signals. So the fit averages over what an agent cannot know, and each iteration is
a projected gradient step on the expected cost, given the agent's observation.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy

from cdr_env.arrays import Bools, Floats
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.scales import observation_scale

from .envs import ScenarioSlots, TrainingEnvs
from .learner import Learner
from .settings import AdjointSettings

LARGEST_SIGNAL = 10.0
"""In typical signals. One period at the emergency price would otherwise swamp a whole update."""
LEAST_FLEXIBILITY = 0.03
"""A load at a power limit makes up for a change in state this much, and a mid-range load 1."""
LEAST_SHARE = 0.15
"""The more of the load is flexible, the further a step moves the signal. So the step size is
divided by the flexible share of the load, or by this share if that is larger."""
LEAST_DECAY = 0.3
"""The step size falls with the learning rate, down to this share of its first value."""
FAR_OUTSIDE = 0.3
"""An output that is clipped by more than this hardly affects the load, and counts less in a fit."""


class AdjointLearner(Learner):
    def _make_model(self, settings: Any, network: dict[str, Any]) -> Any:
        return _TargetFitting(self.env, settings, network)


class _TargetFitting(OnPolicyAlgorithm):
    """Plays a batch of episodes, finds their targets, and fits the actor. It has no critic."""

    def __init__(self, env: TrainingEnvs, settings: AdjointSettings, network: dict[str, Any]):
        fused = torch.__version__ >= "2.4"  # earlier releases have no fused AdamW for the CPU
        network = network | {
            "net_arch": {"pi": list(settings.hidden), "vf": []},
            "optimizer_class": torch.optim.AdamW,
            "optimizer_kwargs": {"weight_decay": settings.weight_decay, "fused": fused},
        }
        unused = dict.fromkeys(("gamma", "gae_lambda", "ent_coef", "vf_coef"), 0.0)
        super().__init__(
            ActorCriticPolicy, env, settings.learning_rate, n_steps=1, max_grad_norm=1.0,
            use_sde=False, sde_sample_freq=-1, policy_kwargs=network, seed=settings.seed,
            device="cpu", _init_setup_model=False, **unused,  # type: ignore[arg-type]
        )  # fmt: skip
        self.envs, self.settings = env, settings
        self._setup_model()
        self.actor = torch.nn.Sequential(
            *self.policy.mlp_extractor.policy_net, self.policy.action_net
        )

    def set_random_seed(self, seed: int | None = None) -> None:
        """Begin a round. It keeps no sample of the last round, so no checkpoint needs any."""
        super().set_random_seed(seed)
        self.generator = np.random.default_rng(seed)
        self.recent: deque[torch.Tensor] = deque(maxlen=self.settings.replayed_batches)
        self.unplayed: dict[ScenarioSlots, list[int]] = {group: [] for group in self.envs.groups}

    def collect_rollouts(self, env: Any, callback: Any, *_: Any, **__: Any) -> bool:
        samples = [
            self._play(group)
            for group in self.envs.groups
            for _ in range(self.envs.episode_steps // group.envs.scenario.episode_steps)
        ]
        self.recent.append(torch.from_numpy(np.concatenate(samples)))
        self.num_timesteps += self.envs.batch_steps
        return bool(callback.on_step())

    def train(self) -> None:
        samples, size = torch.cat(tuple(self.recent)), self.settings.batch_size
        optimiser, weights = self.policy.optimizer, list(self.actor.parameters())
        self._update_learning_rate(optimiser)
        for _ in range(-(-self.settings.n_epochs * len(self.recent[-1]) // size)):
            rows = samples[torch.randint(len(samples), (size,))]
            loss = (rows[:, -1] * (self.actor(rows[:, :-2])[:, 0] - rows[:, -2]) ** 2).mean()
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(weights, self.max_grad_norm)
            optimiser.step()
            self.logger.record_mean("train/loss", loss.item())

    def _play(self, group: ScenarioSlots) -> np.ndarray:
        """Play an episode in each environment. Return rows of inputs, a target and a weight."""
        batch, settings, played = group.envs.batch, self.settings, []
        sampled = self.generator.permutation(group.agents)[: settings.sampled_agents]
        unplayed = self.unplayed[group]  # every day is played once before any is played again
        while len(unplayed) < batch.size:
            unplayed += self.generator.permutation(batch.model.split_episodes).tolist()
        batch.reset(episodes=[unplayed.pop(0) for _ in range(batch.size)])
        for _ in range(batch.scenario.episode_steps):
            inputs = group.inputs().reshape(batch.size, group.agents, -1)
            with torch.no_grad():
                outputs = self.actor(torch.from_numpy(inputs)).numpy()
            actions = self.generator.normal(outputs, settings.action_noise)
            step = step_devices(batch, actions.clip(-1, 1))
            played.append((inputs[:, sampled], outputs[..., 0], *step))

        inputs, outputs, *columns = map(np.stack, zip(*played, strict=True))
        steps = DeviceStep(*columns)
        typical = observation_scale(batch.scenario, "climate", settings.carbon_damage_per_t)
        signal = steps.signal.clip(-LARGEST_SIGNAL * typical, LARGEST_SIGNAL * typical)
        gradient = load_gradient(batch, steps._replace(signal=signal)) / typical
        decay = max(self.lr_schedule(1.0) / settings.learning_rate, LEAST_DECAY)
        share = max(steps.range_share.sum(axis=-1).mean(), LEAST_SHARE)
        targets = steps.action - settings.step_size * decay / share * gradient
        excess = np.maximum(np.abs(outputs - steps.action) - FAR_OUTSIDE, 0)
        weights = steps.range_mw / steps.range_mw.max(axis=(0, 1)).mean().clip(1e-12)
        labels = np.stack([targets, steps.had_choice * weights / (1 + excess**2)], axis=-1)
        rows = np.concatenate([inputs, labels[:, :, sampled]], axis=-1, dtype=np.float32)
        return rows[rows[..., -1] > 0]


class DeviceStep(NamedTuple):
    """What each device did in one period. Arrays have shape (episodes, users)."""

    action: Floats  # the setpoint that asks for the executed load
    signal: Floats  # the `climate` signal, as executed
    range_mw: Floats  # from the lower power limit to the upper
    range_share: Floats  # that range as a share of the whole system's load
    gain: Floats  # as in `Dynamics`
    retention: Floats
    had_choice: Bools  # whether more than one load was viable
    corrected: Bools  # whether the device changed the setpoint
    discharged: Bools  # or was below its nominal load, if shifting has a cost


def step_devices(batch: Batch, setpoints: Floats) -> DeviceStep:
    """Step the batch, and return what its devices did."""
    stage, device = batch.state.users.corridor[:, :, 0].copy(), batch.state.users.device
    range_mw = stage["p_max_mw"] - stage["p_min_mw"]
    had_choice = (device["high_mw"] - device["low_mw"] > 1e-6 * range_mw) & (range_mw > 0)
    batch.step(setpoints)
    load_mw = batch.info["load_mw"]
    return DeviceStep(
        2 * (load_mw - stage["p_min_mw"]) / np.where(range_mw > 0, range_mw, 1) - 1,
        batch.executed("climate"),
        range_mw,
        range_mw / np.abs(batch.state.problem.load_mw[:, 0]).sum(axis=1, keepdims=True).clip(1e-12),
        stage["gain"],
        stage["retention"],
        had_choice,
        corrected=batch.info["correction_mw"] > 0,
        discharged=load_mw < stage["idle_mw"] + stage["unshifted_mw"] - 1e-9 * range_mw,
    )


def load_gradient(batch: Batch, steps: DeviceStep) -> Floats:
    """Return the cost of one more MWh in each period, in $, net of what later periods then save.

    A change in state is made up for before the state next meets a limit. The periods until then
    share the change in proportion to how far their loads are from their power limits. At an optimum
    every such way of sharing costs the same, and this way averages out most noise.

    Args:
        batch: The environments that played.
        steps: Whole episodes. Each array, and the result, has shape (steps, episodes, users).
    """
    user = batch.model.user
    firsts, owner = np.unique(user["first_site"], return_inverse=True)

    def by_pool(amounts: Floats) -> Floats:
        return np.add.reduceat(amounts, firsts, axis=-1)[..., owner]

    cost = steps.signal - steps.discharged * user["shortfall_price"]
    gain = steps.gain * (1 + steps.discharged * user["discharge_loss"]) * user["pool_share"]
    movable_mw = (np.maximum(1 - steps.action**2, 0) + LEAST_FLEXIBILITY) * steps.range_mw
    flexibility = by_pool(movable_mw * np.abs(gain))
    cost_of_flexibility = by_pool(movable_mw * np.sign(gain) * cost)
    at_limit = by_pool(1.0 * (steps.corrected | ~steps.had_choice) * steps.range_mw) > 0
    final_value = user["unmet_price"] * user["sites"] / batch.scenario.step_hours
    final_flexibility = by_pool(steps.range_mw * np.abs(gain))

    gradient, value, later, is_last = np.zeros_like(cost), np.zeros(1), np.zeros(1), np.True_
    for t in reversed(range(len(cost))):
        value = np.where(is_last, final_value, value)
        gradient[t] = cost[t] - value * gain[t]
        later = np.where(is_last, final_flexibility[t], later) * ~at_limit[t] + 1e-12
        value = (cost_of_flexibility[t] + later * value) / (flexibility[t] + later)
        value, later = steps.retention[t] * value, later + flexibility[t]
        is_last = steps.retention[t] == 0
    return gradient
