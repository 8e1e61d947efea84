import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import cdr_env
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_baselines.policies.features import Features
from cdr_baselines.policies.learned import SHIPPED, learning_curves, load_policy, policy_file
from cdr_env import InputError


def totals(name, episodes, **options):
    policy = make_policy(name)
    env = make_env("year39", policy, **options)
    results = [play(env, policy, episode) for episode in episodes]
    return np.sum([(r.cost, sum(r.footprint_kg.values())) for r in results], axis=0)


@pytest.fixture(scope="module")
def days():
    return cdr_env.load_scenario("year39").splits["validation"][2::7]


def test_the_shipped_policies_beat_the_simple_ones_at_their_own_aims(days):
    simple = np.minimum(totals("nominal", days), totals("greedy", days))
    assert totals("ppo-system", days)[0] < simple[0]
    assert totals("ppo-user", days)[1] < simple[1]


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_policy_is_the_best_point_of_five_curves(name):
    header, points = load_policy(name).header, learning_curves(name)
    best = min(points, key=lambda point: point.objective)
    assert {point.seed for point in points} == set(range(5))
    assert (header.settings["seed"], header.steps) == (best.seed, best.steps)
    assert header.command.startswith("cdr train year39")
    assert "--settings" not in header.command


def test_playing_imports_nothing_of_training():
    script = (
        "import sys; from cdr_baselines.policies import make_policy; import numpy as np;"
        "policy = make_policy('ppo-user');"
        "policy.predict(np.zeros((1, len(policy.header.observation_names))));"
        "print({'torch', 'stable_baselines3', 'cdr_baselines.training'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_a_further_signal_changes_nothing(days):
    plain, further = (totals("ppo-user", days[:1], signals=s) for s in ([], ["price"]))
    assert further.tolist() == plain.tolist()


@pytest.mark.parametrize(
    ("name", "scenario", "options", "reason"),
    [
        ("ppo-user", "paper39", {}, "last 1 h, not 2; its horizon is 24 steps, not 12"),
        ("ppo-user", "mixed39", {}, "never seen tariff, weather"),
        ("ppo-user", "year39", {"action": "schedule"}, "needs action='setpoint'"),
        ("ppo-system", "year39", {}, r"needs signals=\['price'\]"),
    ],
)
def test_a_misfit_is_refused_with_the_reason(name, scenario, options, reason):
    env = cdr_env.parallel_env(scenario, **options)
    observations, _ = env.reset(seed=0)
    with pytest.raises(InputError, match=f"{name}.*does not fit {scenario}.*{reason}"):
        make_policy(name).act(env, observations)


@pytest.mark.parametrize(
    ("wait", "p_max", "gaps"),
    [
        (4, [1, 1, 1, 1, 1], [0.3, -0.1, 0.2, 0.7]),
        (0, [1, 1, 1, 1, 1], [0.3, -0.1, 0.2, 0.7]),
        (3, [1, 1, 1, 1, 1], [0.3, -0.1, 0.2]),
        (4, [1, 1, 1, 0, 1], [0.3, -0.1, 0.7]),
    ],
)
def test_the_summary_counts_the_periods_in_which_the_device_can_still_draw(wait, p_max, gaps):
    series = {"intensity": [0.1, 0.4, 0.0, 0.3, 0.8], "default": [0.4] * 5, "p_max": p_max}
    entries = {f"{name}[{h}]": row[h] for name, row in series.items() for h in range(5)}
    entries = {"time_to_target": 2 * wait / 5 - 1, **entries}
    found = Features("summary", list(entries))(np.array([list(entries.values())], np.float32))[0]
    quantiles = np.quantile(gaps, [0.7, *np.linspace(0, 1, 7)], method="nearest")
    compared = np.arcsinh(np.array([np.mean(gaps), 0.3, -0.1, *quantiles]) / 0.05) / 2
    assert found[1:14] == pytest.approx([0.1, np.sign(gaps).mean(), *compared], abs=1e-5)


def rewritten(header=None, **changes):
    with np.load(policy_file("ppo-user")) as original:
        arrays = dict(original)
    keys = json.loads(arrays["header"].tobytes()) | (header or {})
    arrays |= {"header": np.frombuffer(json.dumps(keys).encode(), np.uint8), **changes}
    content = io.BytesIO()
    np.savez(content, **{name: array for name, array in arrays.items() if array is not None})
    return content.getvalue()


def zipped(name):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(name, "")
    return content.getvalue()


BAD_FILES = {
    "empty": (lambda: b"", "damaged"),
    "cut short": (lambda: rewritten()[:9000], "damaged"),
    "overwritten": (lambda: rewritten()[:9000] + b"1234" + rewritten()[9004:], "CRC"),
    "line ends changed": (lambda: rewritten().replace(b"\n", b"\r\n"), "damaged"),
    "another archive": (lambda: zipped("x.npy"), "expected a file that cdr train"),
    "sb3": (lambda: zipped("policy.pth"), "hold pickles"),
    "pickle": (lambda: rewritten(**{"layer.0.bias": np.array([{}])}), "allow_pickle"),
    "newer": (lambda: rewritten({"format": 2}), "format 2 is newer"),
    "no format": (lambda: rewritten({"format": None}), "format: expected 1"),
    "activation": (lambda: rewritten({"activation": "gelu"}), "activation: expected 'tanh'"),
    "names": (lambda: rewritten({"observation_names": ["a"]}), "observation_names: expected"),
    "missing": (lambda: rewritten(**{"layer.1.bias": None}), "'layer.1.bias' is missing"),
    "shape": (lambda: rewritten(**{"layer.0.bias": np.ones(3)}), "layer 0: expected weights"),
    "nan": (lambda: rewritten(**{"layer.2.bias": np.array([np.nan])}), "layer 2: expected finite"),
}


@pytest.mark.parametrize("case", BAD_FILES)
def test_a_bad_file_is_named_with_its_fault(tmp_path, case):
    content, message = BAD_FILES[case]
    (tmp_path / "bad.npz").write_bytes(content())
    with pytest.raises(InputError, match=f"bad.npz: .*{message}"):
        make_policy(str(tmp_path / "bad.npz"))


def test_a_wrong_path_is_named(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        make_policy(str(tmp_path / "absent"))
    with pytest.raises(InputError, match="folder of a training run"):
        make_policy(str(tmp_path))


def test_export_replaces_a_file_only_by_force(cdr, tmp_path):
    file = tmp_path / "new" / "mine.npz"
    assert cdr("export", "ppo-user", file, "--json").json()["scenario"] == "year39"
    assert "--force" in cdr("export", "ppo-system", file).err
    assert load_policy(file).header == load_policy("ppo-user").header
    assert cdr("export", "ppo-system", file, "--force").code == 0
    assert load_policy(file).env_options == {"action": "setpoint", "signals": ["price"]}
    assert cdr("export", "ppo-user", tmp_path / "mine.zip").code == 2
