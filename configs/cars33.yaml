# The feeder of feeder33 with 1,000 home chargers, from noon to noon.
# The sessions follow the statistics of residential charging in Norway (Sørensen et al., CC BY 4.0;
# see docs/vehicles.md). The chargers' number, power and places, their tariff and carbon weight, and
# the feeder's load and rating are assumptions, as is all that feeder33 assumes.
format: 1
extends: feeder33
name: cars33
description: A distribution feeder with 1,000 home chargers, whose vehicles arrive unannounced.

# Uncontrolled charging stays within the rating of the feeder's first line on every day. If all
# vehicles wait for the cheapest hour, they exceed it on most days.
network:
  load_scale: 0.6
  ratings_mva: {line 0: 2.9}

time:
  start_hour: 12

users:
  - kind: charger
    buses: [3, 4, 5, 6, 7, 8, 10, 11, 13, 15, 17, 19, 21, 23, 24, 26, 28, 29, 30, 31]
    count: 50
    power_mw: 0.0072
    sessions: home
    price_per_mwh: import_price
    carbon_weight: 0.04
