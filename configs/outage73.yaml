# The system of rts73, whose file credits the data and lists the departures from it. Here its units
# and branches also fail and are repaired at the source's own rates: `MTTF Hr` and `MTTR Hr` for a
# unit, `Perm OutRate` and `Duration` for a branch, and the line's permanent outages for the DC line.
#
# Further departures from the source:
# - Times to failure and to repair are geometric, in whole hours. Episodes are independent, and each
#   starts from the long-run chances of being out.
# - The operator learns the repair time as soon as an element fails.
# - The commitment does not respond to an outage, so only units that are on and combustion turbines
#   make up for one. A unit fails at the same rate whether it is on or off.
# - A branch does not fail if that would split the network. So branch 52 (207 to 208) and branch 90
#   (307 to 308) never do.
# - Transient outages, maintenance, and the DC line's station faults and partial outages are left
#   out. The source gives wind, PV and the synchronous condensers no rates, so they never fail.
# - Ratings stay at their continuous values during an outage.
# - The users and their batteries are assumptions.
format: 1
extends: data/rts_gmlc_outages.yaml
name: outage73
description: RTS-GMLC with its own failure and repair rates, deferrable loads and batteries.

users:
  # As in rts73, half of the load at the four largest buses of each area.
  - &deferrable
    kind: deferrable
    buses: [110, 113, 115, 118]
    profile: load_1
    share: 0.5
    nominal: profile
    carbon_weight: 0.04
  - {<<: *deferrable, buses: [210, 213, 215, 218], profile: load_2}
  - {<<: *deferrable, buses: [310, 313, 315, 318], profile: load_3}

  # A four-hour battery at the next two largest, behind the meter of half of the bus's load.
  - &battery
    kind: battery
    buses: [114, 119]
    profile: load_1
    share: 0.5
    power_mw: 50
    energy_mwh: 200
    wear_per_mwh: 2
    carbon_weight: 0.04
  - {<<: *battery, buses: [214, 219], profile: load_2}
  - {<<: *battery, buses: [314, 319], profile: load_3}
