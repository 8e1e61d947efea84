# Baran and Wu's 33-bus distribution feeder on the load and sun of year39, one day per episode.
# The substation's price and emission factor, the PV plants and the users are assumptions.
format: 1
extends: year39
name: feeder33
description: A distribution feeder with PV, behind a substation whose price and carbon vary.

network:
  source: pandapower:case33bw   # buses 0 to 32, with the substation at 0
  rating_scale: 1
  voltage_pu: [0.93, 1.05]

profiles:
  wind_a: null
  wind_b: null
  import_price:                 # $/MWh by hour
    daily: [38, 35, 33, 33, 35, 42, 58, 72, 70, 60, 52, 47,
            44, 43, 45, 52, 64, 82, 95, 90, 74, 60, 50, 42]
    error: {std_at_24h: 0.10, relative: true, correlation_hours: 4, bounds: [0, 300]}
  import_carbon:                # kg/MWh by hour
    daily: [430, 420, 410, 410, 420, 450, 500, 530, 500, 450, 400, 360,
            340, 340, 360, 410, 480, 560, 610, 600, 560, 520, 480, 450]
    error: {std_at_24h: 0.08, relative: true, correlation_hours: 6}

fuels:
  coal: null
  gas: null
  wind: null
  grid: {emission_kg_per_mwh: import_carbon}

# The substation buys up to 1 MW of surplus at the same price.
network_generators:
  - {table: ext_grid, fuel: grid, min_mw: -1, cost: [1, import_price, 0]}

generators:
  - {bus: 13, fuel: solar, capacity_mw: 1.2, q_mvar: [-0.3, 0.3], cost: [1, 0, 0], availability: solar_a}
  - {bus: 24, fuel: solar, capacity_mw: 1.6, q_mvar: [-0.4, 0.4], cost: [1, 0, 0], availability: solar_a}
  - {bus: 30, fuel: solar, capacity_mw: 1.6, q_mvar: [-0.4, 0.4], cost: [1, 0, 0], availability: solar_b}

# The eight largest loads, which are half of the feeder's.
users:
  all: {buses: [3, 6, 7, 23, 24, 29, 30, 31]}
