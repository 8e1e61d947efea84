# The system of rts73, whose file credits the data and lists the departures from it. In place of its
# flexible users there are data centres. Everything about them is an assumption.
format: 1
extends: rts73
name: cloud73
description: RTS-GMLC with a pool of six data centres, and a battery at each.

users:
  # 300 MW of computing on top of the source's load, at two sites in each area. A day's work can run
  # at any site and in any hour.
  - kind: deferrable
    pooled: true
    buses: [103, 118, 203, 218, 303, 318]
    load_mw: 50
    power_range: [0.2, 1.8]
    carbon_weight: 0.04

  # A four-hour battery at each site, behind the meter of a third of its bus's load.
  - &battery
    kind: battery
    buses: [103, 118]
    profile: load_1
    share: 0.33
    power_mw: 25
    energy_mwh: 100
    wear_per_mwh: 2
    carbon_weight: 0.04
  - {<<: *battery, buses: [203, 218], profile: load_2}
  - {<<: *battery, buses: [303, 318], profile: load_3}
