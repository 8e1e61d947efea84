# The IEEE 118-bus system on the data of year39, one day per episode. It keeps the network's own
# generators and their costs. Their fuels, the farms and the users are assumptions.
format: 1
extends: year39
name: grid118
description: The 118-bus system with wind and solar farms and 32 agents.

network:
  source: pandapower:case118    # its branch ratings are too high to bind
  rating_scale: 1

network_generators:
  - {fuel: gas}
  - {buses: [10, 26, 65, 66, 69, 80, 89], fuel: coal}   # the seven largest

generators:
  - {bus: 8,   fuel: wind,  capacity_mw: 1200, cost: [0.002, 0, 0], availability: wind_a}
  - {bus: 77,  fuel: wind,  capacity_mw: 1200, cost: [0.002, 0, 0], availability: wind_b}
  - {bus: 37,  fuel: solar, capacity_mw: 1000, cost: [0.002, 0, 0], availability: solar_a}
  - {bus: 59,  fuel: solar, capacity_mw: 1000, cost: [0.002, 0, 0], availability: solar_a}
  - {bus: 92,  fuel: solar, capacity_mw: 1000, cost: [0.002, 0, 0], availability: solar_b}
  - {bus: 12,  fuel: solar, capacity_mw: 600,  cost: [0.002, 0, 0], availability: solar_b}

# The 32 largest loads, which are 61% of the system's.
users:
  all:
    buses: [1, 6, 11, 15, 18, 27, 32, 34, 40, 42, 45, 49, 54, 55, 56, 59,
            60, 62, 70, 74, 75, 76, 77, 78, 80, 82, 88, 90, 92, 107, 112, 116]
