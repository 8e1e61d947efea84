import math
import shutil
from dataclasses import field, fields, is_dataclass, make_dataclass, replace

import numpy as np
import pytest
import scipy.interpolate
import scipy.special

from cdr_env import load_scenario
from cdr_env.scenario import buses
from cdr_env.scenario.digest import digest, part_digests, scenario_digest, sessions_digest

PINNED = {
    "paper39": "4e456caf8dca36da",
    "year39": "b35d1ac70d19b3b5",
    "mixed39": "af3e1183861ee685",
    "feeder33": "e291703863266c5c",
    "grid118": "02df00add7ce2322",
    "storage39": "0f81c8cf1bba7e43",
    "rts73": "6ed0089cb424a301",
    "cloud73": "eef9f7a8e25b22ef",
    "outage73": "0ff9e22f83bc73e9",
    "cars33": "7e870e5b64c57693",
}
"""Users' checkpoints hold these. If one moves, their runs no longer resume."""


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("mixed39", {"time": {"last_day": "2016-01-31"}})


def with_floats(value, change):
    if is_dataclass(value):
        held = {each.name: getattr(value, each.name) for each in fields(value)}
        return replace(value, **{name: with_floats(part, change) for name, part in held.items()})
    if isinstance(value, tuple):
        return tuple(with_floats(item, change) for item in value)
    return change(value) if np.asarray(value).dtype.kind in "fc" else value


def edits(value):
    """Copies that each differ in one place, with the path to it."""
    if is_dataclass(value):
        for each in fields(value):
            for path, edited in edits(getattr(value, each.name)):
                yield (each.name, *path), replace(value, **{each.name: edited})
    elif isinstance(value, tuple) and value:
        yield from ((path, (*value[:-1], edited)) for path, edited in edits(value[-1]))
    elif isinstance(value, dict):
        yield (), value | {"more": 1}
    elif isinstance(value, np.ndarray) and value.size:
        edited = value.copy()
        edited.flat[-1] = edited.flat[-1] == 0
        yield (), edited
    else:
        yield (), "other" if isinstance(value, str) else 12345


def widened(value, declared, held):
    """As a later release would have it, with one more field."""
    more = [("more", object, declared)]
    kind = make_dataclass("Later", more, bases=(type(value),), frozen=True, eq=False)
    return kind(**{each.name: getattr(value, each.name) for each in fields(value)}, more=held)


@pytest.mark.parametrize("name", PINNED)
def test_the_shipped_scenarios_keep_their_digests(name):
    assert scenario_digest(load_scenario(name))[:16] == PINNED[name]


@pytest.mark.parametrize("toward", [-np.inf, np.inf])
@pytest.mark.parametrize("name", PINNED)
def test_no_digest_rests_on_the_last_bit_of_a_function(monkeypatch, name, toward):
    def shifted(function):
        def elsewhere(*arguments, **keywords):
            result = function(*arguments, **keywords)
            if np.iscomplexobj(result):
                return np.nextafter(result.real, toward) + 1j * np.nextafter(result.imag, toward)
            return np.nextafter(result, toward)

        return elsewhere

    load_scenario(name)  # so that no cache is filled with shifted numbers
    monkeypatch.setattr(buses, "_read_bundled", buses._read)
    for owner, names in {
        np: "exp expm1 log log1p sin cos tan arccos power",
        math: "exp log sin cos tan acos pow",
        scipy.special: "ndtr",
        scipy.interpolate.PchipInterpolator: "__call__",
    }.items():
        for function in names.split():
            monkeypatch.setattr(owner, function, shifted(getattr(owner, function)))
    assert scenario_digest(load_scenario({"extends": name}))[:16] == PINNED[name]


def test_the_digest_of_sessions_is_exact(tmp_path, scenario):
    def digests(second=0, kwh=5, first_day="2016-03-14"):
        row = f"a,2016-03-16T18:00:{second:02}Z,2016-03-16T21:00Z,{kwh}"
        (path := tmp_path / "site.csv").write_text(f"id,in,out,kWh\n{row}\n")
        keys = {"charger": "id", "arrival": "in", "departure": "out", "energy_kwh": "kWh"}
        users = {0: {"count": None, "sessions": keys | {"file": path}}}
        time = {"first_day": first_day, "last_day": "2016-03-20"}
        logged = load_scenario("cars33", {"users": users, "time": time})
        return scenario_digest(logged), sessions_digest(logged)

    before = digests()
    assert before == digests()
    assert before[0] == digests(second=1)[0]
    edited = digests(second=1), digests(kwh=5.00000001), digests(first_day="2016-03-15")
    assert len({exact for _, exact in (before, *edited)}) == 4
    assert sessions_digest(scenario) is sessions_digest(load_scenario("cars33")) is None


def test_every_field_counts_and_is_named():
    scenario = load_scenario("paper39")
    before = part_digests(scenario)
    for path, edited in edits(scenario):
        after, name = part_digests(edited), ".".join(path)
        changed = {part for part in before | after if before.get(part) != after.get(part)}
        assert changed == {name} - {"name", "description", "start"}


def test_it_matters_which_user_has_a_value(scenario):
    def forgetful(k):
        users = list(scenario.users)
        users[k] = replace(users[k], ignore_chance=0.5)
        return scenario_digest(replace(scenario, users=tuple(users)))

    assert forgetful(0) != forgetful(1)


@pytest.mark.parametrize(
    ("declared", "same", "other"),
    [
        ({"default": 0.0}, 0, 1e-6),
        ({"default": 1.0}, np.ones((3, 2)), np.array([1, 0.9])),
        ({"default": np.inf}, np.full(3, np.inf), -np.inf),
        ({"default": np.nan}, np.full(3, -np.nan), 0.0),
        ({"default": False}, np.zeros(3, bool), True),
        ({"default": None}, None, np.zeros(2)),
        ({"default": "tank"}, "tank", "at_charge"),
        ({"default": ()}, (), ((),)),
        ({"default_factory": dict}, {}, {"a": 0}),
        ({"default_factory": lambda: np.zeros(0)}, np.zeros((0, 3), int), np.zeros(1)),
    ],
)
def test_a_new_field_counts_only_away_from_its_default(scenario, declared, same, other):
    def digests(held):
        def later(value):
            return widened(value, field(**declared), held)

        first, *rest = scenario.users
        device = replace(first, dynamics=later(first.dynamics))
        yield scenario_digest(later(scenario))
        yield scenario_digest(replace(scenario, network=later(scenario.network)))
        yield scenario_digest(replace(scenario, users=(device, *rest)))

    assert set(digests(same)) == {scenario_digest(scenario)}
    assert scenario_digest(scenario) not in set(digests(other))


@pytest.mark.parametrize("bits", [-4, -1, 1, 4])
def test_the_last_bits_do_not_count(scenario, bits):
    def elsewhere(numbers):
        with np.errstate(invalid="ignore"):
            return numbers * (1 + bits * 2.0**-52) + bits * 1e-16

    assert scenario_digest(with_floats(scenario, elsewhere)) == scenario_digest(scenario)


def test_numbers_count_by_value_and_shape():
    table = np.arange(6.0).reshape(2, 3)
    alike = (table, table.astype(np.int32), table.astype(">f4"), np.asfortranarray(table))
    assert len({digest(each) for each in (*alike, table + 1e-17j)}) == 1
    others = (table, table.reshape(3, 2), table * (1 + 1e-6), table + 1e-6j, table + 1e300)
    assert len({digest(each) for each in others}) == len(others)
    assert digest([1e9, 1e-4]) != digest([1e9, 1.001e-4])
    with pytest.raises(TypeError, match="cannot digest a set"):
        digest({1, 2})


def test_a_files_contents_count_and_its_place_does_not(tmp_path):
    here, there = tmp_path / "here", tmp_path / "there"
    here.mkdir()
    rows = "".join(f"2024-01-15 {hour:02}:00,0.7\n" for hour in range(24))
    (here / "load.csv").write_text(f"time,load\n{rows}")
    (here / "a.yaml").write_text(
        "extends: paper39\ntime: {timezone: UTC}\n"
        "profiles: {load: {file: load.csv, column: load, timezone: UTC}}"
    )
    shutil.copytree(here, there)
    moved = (there / "a.yaml").rename(there / "b.yaml")
    first = scenario_digest(load_scenario(here / "a.yaml"))
    assert scenario_digest(load_scenario(moved)) == first
    (there / "load.csv").write_text(f"time,load\n{rows.replace('0.7', '0.71', 1)}")
    assert scenario_digest(load_scenario(moved)) != first
