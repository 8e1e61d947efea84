"""Local policies, and the track that a benchmark gives each row."""

import csv
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import cdr_env
from cdr_baselines.learned import LearnedPolicy, load_policy
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_baselines.proportional import Proportional
from cdr_baselines.report import results as report

SHORT = "extends: year39\ntime: {episode_steps: 4, horizon_steps: 4}\n"
NOW = 9  # the column of intensity[0]


class Local:
    def actor(self, names):
        return lambda seen: np.tanh(-seen[:, [names.index("intensity[0]")]])


class Remembering:
    """It has weights by agent and a memory, and overwrites what it is given."""

    env_options = {"signals": ["climate"]}  # noqa: RUF012

    def actor(self, names, agents):
        weights, total = np.array([[len(agent) / 20] for agent in agents]), 0

        def act(seen):
            nonlocal total
            total, seen[:] = total + seen[:, [NOW]], 0
            return weights * np.tanh(total)

        return act


class Mixing:
    def actor(self, names):
        return lambda seen: 0.1 * (seen[:, [NOW]] - seen[:, NOW].mean())


class MixingLate:
    def actor(self, names):
        size, left = [names.index("size")], [names.index("time_left")]
        return lambda seen: seen[::-1, size] * (seen[:, left] < -0.4)


class ByPosition:
    def actor(self, names):
        return lambda seen: np.linspace(0, 0.1, 8).reshape(len(seen), 1)


class Noisy:
    def actor(self, names):
        return lambda seen: np.random.default_rng().uniform(0, 0.2, (len(seen), 1))


class Acting(Local):
    def act(self, env, observations):
        return env.default_actions()


class Flat:
    def actor(self, names):
        return lambda seen: seen[:, NOW]


class ScalerOnSelf:
    mean = None

    def actor(self, names):
        return lambda seen: self._scaled(self, seen)

    def _scaled(self, holder, seen):
        if holder.mean is None:
            holder.mean = seen[:, NOW].mean()
        return 0.1 * (seen[:, [NOW]] - holder.mean)


class ScalerOnClass(ScalerOnSelf):
    def actor(self, names):
        return lambda seen: self._scaled(type(self), seen)


class RecallingEpisodes:
    """Each agent is local, but acts on the first day that its process saw."""

    first = {}  # noqa: RUF012

    def actor(self, names, agents):
        return lambda seen: np.tanh(
            [
                [self.first.setdefault((a, row[2]), row[NOW])]
                for a, row in zip(agents, seen, strict=True)
            ]
        )


class SameRule(Proportional):
    def __init__(self):
        super().__init__(1, "intensity")


class RuleWithAct(SameRule):
    def act(self, env, observations):
        return super().act(env, observations)


class RuleWithReset(SameRule):
    def reset(self, env, seed):
        pass


class Retrained(LearnedPolicy):
    def act(self, env, observations):
        return super().act(env, observations)


def subclassed():
    trained = load_policy("ppo-user")
    return Retrained(trained.header, trained.layers)


rule = Proportional(1, "intensity")


@pytest.fixture
def run(cdr, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "make_report", lambda *_: {})
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    shutil.copy(__file__, "mine.py")
    Path("short.yaml").write_text(SHORT)

    def run(policies, scenario="short.yaml", episodes=1):
        options = "--episodes", episodes, "--workers", 0, "--json", "--policies", policies
        return cdr("benchmark", scenario, *options)

    yield run
    sys.modules.pop("mine", None)


def test_each_row_states_its_track_and_why_it_is_open(run):
    wanted = {
        **dict.fromkeys(("nominal", "random", "greedy", "proportional+intensity"), "intensity"),
        **dict.fromkeys(("mine:Local", "mine:rule", "mine:SameRule"), "intensity"),
        **dict.fromkeys(("mine:RuleWithAct", "mine:RuleWithReset"), "it is given the environment"),
        **dict.fromkeys(("mine:ScalerOnSelf", "mine:ScalerOnClass"), "mixes agents' rows"),
        **dict.fromkeys(("proportional", "greedy+climate", "mine:Remembering"), "informed"),
        **dict.fromkeys(("social", "announcing"), "open: it gives schedules"),
        **dict.fromkeys(("mine:Mixing", "mine:Noisy"), "mixes agents' rows or is not determ"),
        "mine:MixingLate": "acted differently at step 3",
        "mine:ByPosition": "made the actor raise ValueError",
        "mine:Acting": "open: it is given the environment",
    }
    rows = run(",".join([*wanted, "both=mine:Local,both=mine:Mixing"])).json()["policies"]
    for name, words in wanted.items():
        assert rows[name]["track"] == (words if " " not in words else "open"), name
        assert words in f"{rows[name]['track']}: {rows[name]['track_reason']}", name
    assert rows["both"]["track"] == "open"
    for name in ("summary.csv", "episodes.csv"):
        with open(f"runs/benchmark/{name}", newline="", encoding="utf-8") as file:
            found = {row["policy"]: row["track"] for row in csv.DictReader(file)}
        assert found == {name: row["track"] for name, row in rows.items()}


@pytest.mark.parametrize(("episodes", "track"), [(1, "intensity"), (2, "open")])
def test_state_that_passes_between_episodes_is_found_even_with_one_agent(run, episodes, track):
    Path("one.yaml").write_text(SHORT + "users: [{kind: deferrable, buses: [8]}]")
    rows = run("mine:RecallingEpisodes", "one.yaml", episodes).json()["policies"]
    assert rows["mine:RecallingEpisodes"]["track"] == track


def test_a_trained_policy_is_local_unless_a_user_wrote_its_act(run):
    rows = run("ppo-user,ppo-system,shipped,mine:subclassed", "year39").json()["policies"]
    tracks = [row["track"] for row in rows.values()]
    assert tracks == ["intensity", "intensity", "informed", "open", "open"]


def test_a_local_policy_is_never_handed_the_environment():
    handed = []

    class Spy:
        def __getattr__(self, name):
            if name != "reset":
                raise AttributeError(name)
            return lambda *arguments: handed.append(("reset", arguments))

        def actor(self, *arguments, **keywords):
            handed.append(("actor", (*arguments, keywords)))
            return lambda *given: handed.append(("act", given)) or np.zeros((8, 1))

    env, policy = cdr_env.parallel_env("paper39"), Spy()
    play(env, policy), play(env, policy)
    assert [call for call, _ in handed] == ["actor", *["act"] * 12] * 2
    assert handed[0][1] == (env.observation_names, {"agents": env.possible_agents})
    for (seen,) in (given for call, given in handed if call == "act"):
        assert (type(seen), seen.base) == (np.ndarray, None)  # so it leads to nothing else


def test_an_actor_of_the_wrong_shape_is_refused_by_name(run, cdr):
    message = "actor: expected actions of shape (8, 1), one row for each agent, got (8,)"
    result = run("mine:Flat")
    assert result.code == 1
    assert message in result.json()["policies"]["mine:Flat"]["failures"][0]["error"]
    assert message in cdr("run", "paper39", "--policy", "mine:Flat").err
    for made, words in ((None, "return a function"), (lambda seen: {}, "a dict that is no array")):
        policy = SimpleNamespace(actor=lambda names, made=made: made)
        with pytest.raises(cdr_env.InputError, match=f"actor: .*{words}"):
            play(make_env("paper39", policy), policy)


def test_a_planner_restricted_to_setpoints_takes_its_plan_and_announces_nothing():
    overrides = {"time": {"episode_steps": 6, "horizon_steps": 6}}
    loads, gaps = [], []
    for policy in map(make_policy, ("social", "social+setpoints")):
        env = make_env("paper39", policy, overrides=overrides)
        result = play(env, policy, 0)
        loads.append(list(result.load_mw.values()))
        gaps.append(sum(result.announcement_gap_mwh.values()))
    assert env.action_space(env.possible_agents[0]).shape == (1,)
    assert np.allclose(*loads, atol=1e-3)
    assert gaps[1] > 2 * gaps[0]
