"""A commented scenario file for a network, which loads as it is."""

import json
import textwrap
from collections import Counter

from cdr_env.errors import InputError
from cdr_env.grid.case import Case, Unit

USERS = 4
UNRATED_MVA = 99.999
"""What pandapower's copies of the PEGASE cases give a transformer that has no rating."""

TEMPLATE = """\
# A starting point. The network's buses, loads, limits and costs are its own. The profiles, fuels
# and users are placeholders. `cdr validate` checks the file and plays an episode.
format: 1

network:
  source: {source}
  # load_scale: 1
  # rating_scale: 1
  # voltage_pu: [0.95, 1.05]    # in place of the network's limits
{ratings}
time:
  step_hours: 1
  episode_steps: 24
  horizon_steps: 24
  # timezone: Europe/Berlin     # needed once a profile comes from a file

operator:
  carbon_price_per_t: 40
  emergency_price_per_mwh: 2000
  # storage_carbon: tank        # or at_charge, where a battery's discharge is free of carbon
{curvature}
# To read one from a file, whose path is relative to this one:
#   load: {{file: load.csv, column: Demand, scale: peak, timezone: Europe/Berlin}}
profiles:
  load:  {{daily: [0.74, 0.70, 0.70, 0.78, 0.88, 0.92, 0.93, 0.92, 0.94, 0.95, 0.90, 0.81]}}
  solar: {{daily: [0, 0, 0, 0.1, 0.4, 0.8, 1, 0.8, 0.4, 0.1, 0, 0]}}
  # tariff: {{daily: [40, 40, 55, 55, 80, 55]}}

# An emission factor, and the $/MWh of a cost, may also name a profile.
fuels:
  coal:  {{emission_kg_per_mwh: 1025}}
  gas:   {{emission_kg_per_mwh: 440}}   # add ramp_share_per_hour: 0.4 to limit ramps
  grid:  {{emission_kg_per_mwh: 400}}
  solar: {{emission_kg_per_mwh: 0}}

# The network's own generators, each of which needs a fuel. Later entries win, as in
#   - {{buses: [{first_unit_bus}], fuel: coal}}
# cost is [$/MW^2h, $/MWh, $/h]. A first term above zero makes the dispatch unique.
network_generators:
{kept}

# Generators to add.
# generators:
#   - bus: {solar_bus}
#     fuel: solar
#     capacity_mw: {solar_mw:.4g}
#     cost: {solar_cost}
#     availability: solar

# Batteries that the operator dispatches.
# storage:
#   - {{bus: {solar_bus}, power_mw: {store_mw:.3g}, energy_mwh: {store_mwh:.3g}, wear_per_mwh: 2}}

fixed_loads:
  profile: load

# One agent at each of these buses, which have the largest loads.
users:
  - kind: deferrable            # or thermostatic, or battery
    buses: [{user_buses}]
    share: 0.5                  # of the bus's load
    profile: load
    power_range: [0.5, 1.5]     # times the nominal load
    deadline_hour: 24
    carbon_weight: 1            # $/kg; about 0.04 beside a price
    price_per_mwh: 0
    # pooled: true              # the agents are one owner's sites, and share one energy need
    # energy_range: [0.9, 1]    # a tenth of the energy may be dropped,
    # unmet_price_per_mwh: 150  # at this price

  # A battery behind a site's meter, and vehicles that feed back. Sizes are per bus.
  # - kind: battery
  #   buses: [{solar_bus}]
  #   load_mw: 0                # the site's own load; or a share of the bus's, with a profile
  #   power_mw: {store_mw:.3g}
  #   energy_mwh: {store_mwh:.3g}
  #   efficiency: 0.95          # each way
  #   leak_per_hour: 0
  #   initial_share: 0.5        # an episode also ends with at least this
  #   export: true              # false keeps the meter at or above 0
  #   wear_per_mwh: 2           # $ per MWh discharged
  #   carbon_weight: 0.04
  #   price_per_mwh: tariff
  #   export_price_per_mwh: tariff
  # - {{kind: battery, buses: [{solar_bus}], load_mw: 0,
  #    power_mw: {store_mw:.3g}, energy_mwh: {store_mwh:.3g}, plugged_in: [18, 7],
  #    arrives_with: 0.4, leaves_with: 0.9, price_per_mwh: tariff, export_price_per_mwh: tariff}}
"""
RATINGS = """\
  # The network rates these at {} MVA, which is pandapower's placeholder for no rating.
  ratings_mva: {{
    {}}}
"""
CURVATURE = "  curvature_per_mw2h: {:.2g}   # makes the dispatch unique on the cost curves\n"


def starter_text(case: Case, source: str) -> str:
    """Return the starter file's text. `source` is how the file should name the network."""
    load_mw: Counter[int] = Counter()
    for load in case.loads:
        load_mw.update({load.bus: load.p_mw})
    largest = [bus for bus, p_mw in load_mw.most_common(USERS) if p_mw > 0]
    if not largest or not case.units:
        raise InputError(f"{source}: expected a network with a load and a generator in service")
    names = case.network.bus_names
    solar_mw = load_mw[largest[0]]
    has_curves = any(unit.cost_curve for unit in case.units)
    return TEMPLATE.format(
        source=_quoted(source),
        ratings=_lifted_ratings(case),
        curvature=CURVATURE.format(0.1 / sum(load_mw.values())) if has_curves else "",
        first_unit_bus=_quoted(names[case.units[0].bus]),
        kept="\n".join(_kept(case, sum(load_mw.values()))),
        solar_bus=_quoted(names[largest[0]]),
        solar_mw=solar_mw,
        store_mw=solar_mw / 10,
        store_mwh=solar_mw * 0.4,
        solar_cost=f"[{1 / solar_mw:.2g}, 0, 0]",
        user_buses=", ".join(_quoted(names[bus]) for bus in sorted(largest)),
    )


def _lifted_ratings(case: Case) -> str:
    """Return the key that lifts placeholder ratings, under which no dispatch may be feasible."""
    network = case.network
    ratings = zip(network.branch_names, network.rating_pu * network.base_mva, strict=True)
    names = [name for name, mva in ratings if abs(mva - UNRATED_MVA) < 1e-6]
    entries = [f"{_quoted(name)}: 99999" for name in names]
    rows = [", ".join(entries[k : k + 4]) for k in range(0, len(entries), 4)]
    return RATINGS.format(UNRATED_MVA, ",\n    ".join(rows)) if rows else ""


def _kept(case: Case, total_mw: float) -> list[str]:
    """Return the lines of `network_generators`: one for each table, and one for costless units."""
    tables: dict[str, list[Unit]] = {}
    generators = [unit for unit in case.units if unit.p_max_mw > 0 or not unit.is_demand]
    generators = [unit for unit in generators if unit.energy is None]
    for unit in generators:
        tables.setdefault(unit.table, []).append(unit)
    lines = []
    for table, units in tables.items():
        fuel = {"ext_grid": "grid", "sgen": "solar, availability: solar"}.get(table, "gas")
        buses = dict.fromkeys(_quoted(case.network.bus_names[unit.bus]) for unit in units)
        where = textwrap.shorten(", ".join(buses), 50, placeholder=" ...")
        lines.append(f"  - {{table: {table}, fuel: {fuel}}}   # {len(units)} at {where}")
    if free := [unit.name for unit in generators if not (unit.has_cost or unit.must_run)]:
        lines += [
            "  # The network gives these no cost.",
            f"  - {{names: [{', '.join(map(_quoted, free))}], cost: [{5 / total_mw:.2g}, 50, 0]}}",
        ]
    return lines


def _quoted(name: str) -> str:
    """Return a name as YAML that reads back as the same text."""
    if name.isascii() and name.isdigit():
        return name
    return json.dumps(name, ensure_ascii=not name.isprintable())
