# year39 with three kinds of user, a time-of-use price, and episodes longer than the horizon.
# The users, the tariff and the sizes of the errors are assumptions.
format: 1
extends: year39
name: mixed39
description: Three-day episodes with daily deadlines, EV fleets, heating and cooling, and a tariff.

time:
  episode_steps: 72
  timezone: Europe/Berlin

profiles:
  # A typical year in North Carolina, which is not simultaneous with the load, wind and sun.
  temperature:
    file: data/greensboro_typical_year.csv
    column: temperature_c
    error: {std_at_24h: 1.5, correlation_hours: 12}
  # $/MWh by local hour. The error stands for a tariff that is adjusted at short notice.
  price:
    daily: [40, 40, 40, 40, 40, 40, 40, 60, 60, 60, 60, 60,
            60, 60, 60, 60, 60, 95, 95, 95, 95, 60, 40, 40]
    error: {std_at_24h: 0.05, relative: true, correlation_hours: 4, bounds: [0, 200]}

users:
  # Industry, with each day's energy due by midnight.
  - kind: deferrable
    buses: [3, 4, 8, 39]
    profile: load
    power_range: [0.5, 1.5]
    deadline_hour: 24
    carbon_weight: 0.04
    price_per_mwh: price

  # EV fleets on top of their buses' loads. Each needs 13 h × 80 MW a night.
  - kind: deferrable
    buses: [16, 24]
    load_mw: 80
    plugged_in: [18, 7]
    power_range: [0, 2.5]
    carbon_weight: 0.04
    price_per_mwh: price

  # Buildings, cooled from June to September and heated in the other months.
  - kind: thermostatic
    buses: [15, 29]
    share: 0.4
    comfort_c: [19, 25]
    time_constant_hours: 50
    lift_c: 16
    power_range: [0, 2.5]
    discomfort_price: 500
    carbon_weight: 0.04
    price_per_mwh: price
