# The year of year39, on a grid with more wind and sun, and with users that store energy or move work.
# Everything in this file is an assumption. The load, wind and sun are year39's measured series.
format: 1
extends: year39
name: storage39
description: Three-day episodes with batteries, vehicle-to-grid and a pool of data centres.

time:
  episode_steps: 72
  horizon_steps: 24

profiles:
  # $/MWh by hour, paid for imports and for exports alike.
  tariff:
    daily: [45, 45, 45, 45, 45, 45, 45, 60, 60, 60, 60, 60,
            60, 60, 60, 60, 60, 75, 75, 75, 75, 60, 45, 45]

fuels:
  peaker: {emission_kg_per_mwh: 600}

# paper39's units, with 7.8 GW of wind and 8 GW of PV in place of its 5.2 and 4. Gas turbines cover
# the new users' load on calm evenings, so that no saving comes from avoiding emergency supply.
generators:
  - {bus: 30, fuel: wind,  capacity_mw: 2600, q_mvar: [-780, 1300], cost: [0.001, 0, 0], availability: wind_a}
  - {bus: 31, fuel: coal,  capacity_mw: 1000, q_mvar: [-300, 500],  cost: [0.010, 20, 0]}
  - {bus: 32, fuel: solar, capacity_mw: 2000, q_mvar: [-600, 1000], cost: [0.001, 0, 0], availability: solar_a}
  - {bus: 33, fuel: gas,   capacity_mw: 900,  q_mvar: [-270, 450],  cost: [0.020, 38, 0]}
  - {bus: 34, fuel: solar, capacity_mw: 2000, q_mvar: [-600, 1000], cost: [0.001, 0, 0], availability: solar_b}
  - {bus: 35, fuel: coal,  capacity_mw: 1000, q_mvar: [-300, 500],  cost: [0.011, 22, 0]}
  - {bus: 36, fuel: gas,   capacity_mw: 900,  q_mvar: [-270, 450],  cost: [0.022, 40, 0]}
  - {bus: 37, fuel: wind,  capacity_mw: 2600, q_mvar: [-780, 1300], cost: [0.001, 0, 0], availability: wind_b}
  - {bus: 38, fuel: coal,  capacity_mw: 1000, q_mvar: [-300, 500],  cost: [0.012, 24, 0]}
  - {bus: 39, fuel: gas,   capacity_mw: 1500, q_mvar: [-450, 750],  cost: [0.015, 42, 0]}
  - {bus: 22, fuel: wind,  capacity_mw: 2600, q_mvar: [-780, 1300], cost: [0.001, 0, 0], availability: wind_b}
  - {bus: 6,  fuel: solar, capacity_mw: 2000, q_mvar: [-600, 1000], cost: [0.001, 0, 0], availability: solar_b}
  - {bus: 26, fuel: solar, capacity_mw: 2000, q_mvar: [-600, 1000], cost: [0.001, 0, 0], availability: solar_a}
  - {bus: 16, fuel: peaker, capacity_mw: 1200, q_mvar: [-360, 600], cost: [0.020, 85, 0]}

users:
  # Four-hour batteries, each behind the meter of a site with half of its bus's load.
  - kind: battery
    buses: [4, 16, 27]
    share: 0.5
    profile: load
    power_factor: 1
    power_mw: 400
    energy_mwh: 1600
    leak_per_hour: 0.0001
    wear_per_mwh: 2
    carbon_weight: 0.04
    price_per_mwh: tariff
    export_price_per_mwh: tariff

  # A fleet of 25,000 cars, each with 60 kWh and a 10 kW charger that works both ways.
  - kind: battery
    buses: [24]
    load_mw: 0
    power_mw: 250
    energy_mwh: 1500
    plugged_in: [18, 7]
    arrives_with: 0.5
    leaves_with: 0.8
    wear_per_mwh: 5
    carbon_weight: 0.04
    price_per_mwh: tariff
    export_price_per_mwh: tariff

  # Three data centres of one owner. A day's work can run at any of them, and 5% of it can be
  # dropped, at about twice what its energy costs.
  - kind: deferrable
    pooled: true
    buses: [8, 21, 29]
    load_mw: 200
    power_range: [0.5, 1.5]
    energy_range: [0.95, 1]
    unmet_price_per_mwh: 150
    deadline_hour: 24
    carbon_weight: 0.04
    price_per_mwh: tariff
