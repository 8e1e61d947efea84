# The day-ahead study of Chen, "Enhance Low-Carbon Power System Operation via Carbon-Aware
# Demand Response". Values marked [paper] are the paper's. It leaves the rest to a data file and
# to figures that are not available to this project, so they are assumptions.
format: 1
name: paper39
description: The paper's day on the 39-bus system, with exact forecasts.

network:
  source: pandapower:case39     # buses go by their names, 1 to 39
  rating_scale: 2.5             # room for the wind and solar farms
  voltage_pu: [0.94, 1.06]      # every bus, the reference bus too; no angle limits

time:
  step_hours: 2                 # [paper]
  episode_steps: 12             # [paper]
  horizon_steps: 12             # [paper]

operator:
  carbon_price_per_t: 40        # c_E
  emergency_price_per_mwh: 2000

profiles:
  load:  [0.74, 0.68, 0.68, 0.78, 0.92, 0.97, 0.98, 0.97, 0.99, 1.00, 0.94, 0.83]
  wind:  [0.72, 0.66, 0.50, 0.58, 0.42, 0.56, 0.70, 0.62, 0.55, 0.44, 0.60, 0.70]
  solar: [0.00, 0.00, 0.00, 0.06, 0.36, 0.76, 0.95, 0.82, 0.44, 0.07, 0.00, 0.00]

fuels:                          # [paper] 2.26 and 0.97 lb/kWh
  coal:  {emission_kg_per_mwh: 1025.1188, ramp_share_per_hour: 0.15}
  gas:   {emission_kg_per_mwh: 439.9846, ramp_share_per_hour: 0.40}
  wind:  {emission_kg_per_mwh: 0}
  solar: {emission_kg_per_mwh: 0}

# These replace the network's own generators. [paper] 3 coal, 3 gas, 2 wind, 2 solar.
# cost is [$/MW^2h, $/MWh, $/h]. Minimum output is 0.
generators:
  - {bus: 30, fuel: wind,  capacity_mw: 2600, q_mvar: [-780, 1300], cost: [0.001, 0, 0], availability: wind}
  - {bus: 31, fuel: coal,  capacity_mw: 1000, q_mvar: [-300, 500],  cost: [0.010, 20, 0]}
  - {bus: 32, fuel: solar, capacity_mw: 2000, q_mvar: [-600, 1000], cost: [0.001, 0, 0], availability: solar}
  - {bus: 33, fuel: gas,   capacity_mw: 900,  q_mvar: [-270, 450],  cost: [0.020, 38, 0]}
  - {bus: 34, fuel: solar, capacity_mw: 2000, q_mvar: [-600, 1000], cost: [0.001, 0, 0], availability: solar}
  - {bus: 35, fuel: coal,  capacity_mw: 1000, q_mvar: [-300, 500],  cost: [0.011, 22, 0]}
  - {bus: 36, fuel: gas,   capacity_mw: 900,  q_mvar: [-270, 450],  cost: [0.022, 40, 0]}
  - {bus: 37, fuel: wind,  capacity_mw: 2600, q_mvar: [-780, 1300], cost: [0.001, 0, 0], availability: wind}
  - {bus: 38, fuel: coal,  capacity_mw: 1000, q_mvar: [-300, 500],  cost: [0.012, 24, 0]}
  - {bus: 39, fuel: gas,   capacity_mw: 1500, q_mvar: [-450, 750],  cost: [0.015, 42, 0]}

fixed_loads:
  profile: load

# [paper] Each user takes over its bus's load: flat nominal, half to one and a half times that,
# the same energy over the day, c_e = 1 and no electricity price.
users:
  - kind: deferrable
    buses: [3, 4, 8, 15, 16, 24, 29, 39]
    power_range: [0.5, 1.5]
    carbon_weight: 1
    price_per_mwh: 0
