# The network, fleet and users of paper39 on a year of measured German data, one day per episode.
# data/README.md gives the data's source and licence.
format: 1
extends: paper39
name: year39
description: The paper's system on the days of 2016, with forecast errors.

time:
  step_hours: 1
  episode_steps: 24
  horizon_steps: 24
  timezone: UTC+01:00           # German standard time, so that every day has 24 hours

# The sizes of the errors are assumptions, of the order of day-ahead errors. They are not fitted to
# these data. Each farm has a profile of its own, so their errors are independent.
profiles:
  wind: null
  solar: null
  load:
    file: data/simbench_2016.csv
    column: load
    error: {std_at_24h: 0.025, relative: true, correlation_hours: 8}
  wind_a:
    file: data/simbench_2016.csv
    column: wind_a
    error: &wind_error {std_at_24h: 0.10, correlation_hours: 6}
  wind_b: {file: data/simbench_2016.csv, column: wind_b, error: *wind_error}
  solar_a:
    file: data/simbench_2016.csv
    column: solar_a
    error: &solar_error {std_at_24h: 0.20, relative: true, correlation_hours: 4}
  solar_b: {file: data/simbench_2016.csv, column: solar_b, error: *solar_error}

generators:                     # by their positions in paper39
  0: {availability: wind_a}     # bus 30
  2: {availability: solar_a}    # bus 32
  4: {availability: solar_b}    # bus 34
  7: {availability: wind_b}     # bus 37

# Each user's nominal load is flat at its day's mean.
users:
  all: {profile: load, deadline_hour: 24}
