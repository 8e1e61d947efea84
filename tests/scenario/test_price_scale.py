"""The scale at which agents observe prices, and the warnings of prices beyond it."""

import pytest

from cdr_env import InputError, list_scenarios, load_scenario
from cdr_env.scenario.digest import scenario_digest
from cdr_env.scenario.price_scale import clipped_prices

pytestmark = pytest.mark.filterwarnings("error:.*typical_price_per_mwh")


def imports_at(*prices):
    return {"profiles": {"import_price": {"daily": list(prices), "error": None}}}


@pytest.mark.parametrize("name", list_scenarios()[:8])
def test_no_shipped_scenario_is_warned_of(name):
    assert list(clipped_prices(load_scenario(name))) == []


@pytest.mark.parametrize(
    "overrides",
    [
        imports_at(40, 700),
        imports_at(40, -400),
        {"operator": {"carbon_price_per_t": 2000}},
        {"users": {"all": {"price_per_mwh": 601}}},
    ],
)
def test_loading_warns_of_clipped_prices_until_the_scale_fits(overrides):
    with pytest.warns(UserWarning, match="typical_price_per_mwh"):
        load_scenario("feeder33", overrides)
    scaled = load_scenario("feeder33", overrides | {"typical_price_per_mwh": 500})
    assert scaled.typical_price_per_mwh == 500


@pytest.mark.parametrize(("cheap_mw", "warnings"), [(100, 0), (1, 1)])
def test_an_expensive_segment_counts_only_if_the_load_needs_it(cheap_mw, warnings, recwarn):
    curve = [[0, 0], [cheap_mw, 30 * cheap_mw], [200, 200_000]]
    unit = {"bus": 1, "fuel": "gas", "capacity_mw": 200, "cost_curve": curve}
    keys = {
        "network": {"source": "pandapower:case33bw"},
        "fuels": {"gas": {"emission_kg_per_mwh": 400}},
        "generators": [unit],
        "users": [{"kind": "deferrable", "buses": [3]}],
    }
    assert len(list(clipped_prices(load_scenario(keys)))) == warnings


def test_only_a_scale_that_differs_from_the_default_changes_the_digest():
    usual, stated, other = (
        scenario_digest(load_scenario("paper39", keys))
        for keys in ({}, {"typical_price_per_mwh": 50}, {"typical_price_per_mwh": 80})
    )
    assert usual == stated != other
    with pytest.raises(InputError, match="typical_price_per_mwh"):
        load_scenario("paper39", {"typical_price_per_mwh": 0})


def validate(cdr, tmp_path, text):
    (tmp_path / "a.yaml").write_text(text)
    return " ".join(cdr("validate", tmp_path / "a.yaml", "--json").json()["warnings"])


def test_validate_names_the_key_for_a_price_that_only_a_dispatch_shows(cdr, tmp_path):
    """Losses lift the price along the feeder above the import price."""
    text = "extends: feeder33\nprofiles: {import_price: {daily: [299], error: null}}\n"
    text += "operator: {carbon_price_per_t: 0}"
    assert "typical_price_per_mwh" in validate(cdr, tmp_path, text)
    assert validate(cdr, tmp_path, f"{text}\ntypical_price_per_mwh: 280") == ""


def test_validate_suspects_emission_factors_in_kg_per_kwh(cdr, tmp_path):
    text = "extends: feeder33\nprofiles: {import_carbon: {daily: [0.43, 0.36, 0.52, 0.45]}}"
    said = validate(cdr, tmp_path, text)
    assert "looks like kg/kWh" in said
    assert "never varies" not in said
