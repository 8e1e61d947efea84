# The example that docs/concepts.md works by hand.
format: 1
description: Three buses and two hours, in which a lower footprint means higher emissions.

network:
  source: three_buses.m         # loads of 20, 50 and 50 MW

time:
  episode_steps: 2

operator:
  curvature_per_mw2h: 0.0001    # makes the dispatch unique, although the costs are linear

profiles:
  wind: [1, 0.125]              # a windy hour, and then a calm one

fuels:                          # cost is [$/MW^2h, $/MWh, $/h]
  wind: {emission_kg_per_mwh: 0, cost: [0, 0, 0]}
  coal: {emission_kg_per_mwh: 1000, cost: [0, 20, 0]}
  gas:  {emission_kg_per_mwh: 400, cost: [0, 40, 0]}

generators:
  - {bus: 1, fuel: wind, capacity_mw: 80, availability: wind}
  - {bus: 2, fuel: coal, capacity_mw: 80}
  - {bus: 3, fuel: gas, capacity_mw: 80}

users:                          # bus 1's load becomes flexible, from 10 to 30 MW
  - {kind: deferrable, buses: [1], power_range: [0.5, 1.5]}
