# RTS-GMLC, by DOE/NREL/ALLIANCE, under data/rts_gmlc_notice.md. The network, the units with their
# heat rates and emission rates, and the hours of 2020 are the source's, and there is no carbon price.
#
# Departures from the source, which data/README.md details:
# - The commitment of the steam, combined-cycle and nuclear units is ours, from day-ahead data.
# - Combustion turbines run from zero on the convex envelope of their curves. Starts cost nothing.
# - Load, sun and water follow their day-ahead series. Wind follows real time.
# - The solar plant with a heat store uses its heat as soon as it can. The battery at bus 313,
#   outages and reserve products are left out, and a bus's PV plants are one unit.
# - The DC line is lossless and gives no reactive power. Ratings in MW are taken as MVA, reactive
#   load follows active load, and the voltage limits are those of MATPOWER's case.
# - The clock, the users, the curvature and the persistence below are assumptions.
format: 1
extends: data/rts_gmlc_units.yaml
name: rts73
description: RTS-GMLC on the days of 2020, with its day-ahead wind forecasts.

network:
  source: data/rts_gmlc.m

time:
  timezone: UTC-08:00           # no summer time, so that every day has 24 hours

operator:
  # Like units, and all wind and sun, cost the same. This shares output among them, and so makes the
  # intensities unique. It adds 0.07 $/MWh to the price of a 355 MW unit, and is in no reported cost.
  curvature_per_mw2h: 0.0001

fuels:                          # thermal units have their own curves
  coal: {emission_kg_per_mwh: 0}
  gas: {emission_kg_per_mwh: 0}
  oil: {emission_kg_per_mwh: 0}
  nuclear: {emission_kg_per_mwh: 0}
  hydro: {emission_kg_per_mwh: 0}
  wind: {emission_kg_per_mwh: 0}
  solar: {emission_kg_per_mwh: 0}
  condenser: {emission_kg_per_mwh: 0}

# Half of the load at the four largest buses of each area, which is 19.5% of all load.
users:
  - {kind: deferrable, buses: [110, 113, 115, 118], share: 0.5, profile: load_1, nominal: profile}
  - {kind: deferrable, buses: [210, 213, 215, 218], share: 0.5, profile: load_2, nominal: profile}
  - {kind: deferrable, buses: [310, 313, 315, 318], share: 0.5, profile: load_3, nominal: profile}

fixed_loads:
  profile: load_1
  by_bus: {
    201: load_2, 202: load_2, 203: load_2, 204: load_2, 205: load_2, 206: load_2,
    207: load_2, 208: load_2, 209: load_2, 210: load_2, 213: load_2, 214: load_2,
    215: load_2, 216: load_2, 218: load_2, 219: load_2, 220: load_2,
    301: load_3, 302: load_3, 303: load_3, 304: load_3, 305: load_3, 306: load_3,
    307: load_3, 308: load_3, 309: load_3, 310: load_3, 313: load_3, 314: load_3,
    315: load_3, 316: load_3, 318: load_3, 319: load_3, 320: load_3}

# A miss of the wind's forecast keeps a correlation of 1/e for about five hours in these data.
profiles:
  load_1: {file: &series data/rts_gmlc_series.parquet, column: load_1}
  load_2: {file: *series, column: load_2}
  load_3: {file: *series, column: load_3}
  wind_122: {file: *series, column: wind_122, forecast: wind_122_forecast, persistence_hours: 5}
  wind_303: {file: *series, column: wind_303, forecast: wind_303_forecast, persistence_hours: 5}
  wind_309: {file: *series, column: wind_309, forecast: wind_309_forecast, persistence_hours: 5}
  wind_317: {file: *series, column: wind_317, forecast: wind_317_forecast, persistence_hours: 5}
  csp_212: {file: *series, column: csp_212}
  hydro_1: {file: *series, column: hydro_1}
  hydro_2: {file: *series, column: hydro_2}
  hydro_3: {file: *series, column: hydro_3}
  pv_101: {file: *series, column: pv_101}
  pv_102: {file: *series, column: pv_102}
  pv_103: {file: *series, column: pv_103}
  pv_104: {file: *series, column: pv_104}
  pv_113: {file: *series, column: pv_113}
  pv_119: {file: *series, column: pv_119}
  pv_215: {file: *series, column: pv_215}
  pv_310: {file: *series, column: pv_310}
  pv_312: {file: *series, column: pv_312}
  pv_313: {file: *series, column: pv_313}
  pv_314: {file: *series, column: pv_314}
  pv_319: {file: *series, column: pv_319}
  pv_320: {file: *series, column: pv_320}
  pv_324: {file: *series, column: pv_324}
  rtpv_118: {file: *series, column: rtpv_118}
  rtpv_213: {file: *series, column: rtpv_213}
  rtpv_308: {file: *series, column: rtpv_308}
  rtpv_313: {file: *series, column: rtpv_313}
  rtpv_320: {file: *series, column: rtpv_320}
  wind_122_forecast: {file: *series, column: wind_122_forecast}
  wind_303_forecast: {file: *series, column: wind_303_forecast}
  wind_309_forecast: {file: *series, column: wind_309_forecast}
  wind_317_forecast: {file: *series, column: wind_317_forecast}
  on_101_STEAM_3: {file: &commitment data/rts_gmlc_commitment.parquet, column: on_101_STEAM_3}
  on_101_STEAM_4: {file: *commitment, column: on_101_STEAM_4}
  on_102_STEAM_3: {file: *commitment, column: on_102_STEAM_3}
  on_102_STEAM_4: {file: *commitment, column: on_102_STEAM_4}
  on_107_CC_1: {file: *commitment, column: on_107_CC_1}
  on_115_STEAM_1: {file: *commitment, column: on_115_STEAM_1}
  on_115_STEAM_2: {file: *commitment, column: on_115_STEAM_2}
  on_115_STEAM_3: {file: *commitment, column: on_115_STEAM_3}
  on_116_STEAM_1: {file: *commitment, column: on_116_STEAM_1}
  on_118_CC_1: {file: *commitment, column: on_118_CC_1}
  on_121_NUCLEAR_1: {file: *commitment, column: on_121_NUCLEAR_1}
  on_123_STEAM_2: {file: *commitment, column: on_123_STEAM_2}
  on_123_STEAM_3: {file: *commitment, column: on_123_STEAM_3}
  on_201_STEAM_3: {file: *commitment, column: on_201_STEAM_3}
  on_202_STEAM_3: {file: *commitment, column: on_202_STEAM_3}
  on_202_STEAM_4: {file: *commitment, column: on_202_STEAM_4}
  on_213_CC_3: {file: *commitment, column: on_213_CC_3}
  on_216_STEAM_1: {file: *commitment, column: on_216_STEAM_1}
  on_218_CC_1: {file: *commitment, column: on_218_CC_1}
  on_221_CC_1: {file: *commitment, column: on_221_CC_1}
  on_223_STEAM_1: {file: *commitment, column: on_223_STEAM_1}
  on_223_STEAM_2: {file: *commitment, column: on_223_STEAM_2}
  on_223_STEAM_3: {file: *commitment, column: on_223_STEAM_3}
  on_313_CC_1: {file: *commitment, column: on_313_CC_1}
  on_315_STEAM_1: {file: *commitment, column: on_315_STEAM_1}
  on_315_STEAM_2: {file: *commitment, column: on_315_STEAM_2}
  on_315_STEAM_3: {file: *commitment, column: on_315_STEAM_3}
  on_315_STEAM_4: {file: *commitment, column: on_315_STEAM_4}
  on_315_STEAM_5: {file: *commitment, column: on_315_STEAM_5}
  on_316_STEAM_1: {file: *commitment, column: on_316_STEAM_1}
  on_318_CC_1: {file: *commitment, column: on_318_CC_1}
  on_321_CC_1: {file: *commitment, column: on_321_CC_1}
  on_323_CC_1: {file: *commitment, column: on_323_CC_1}
  on_323_CC_2: {file: *commitment, column: on_323_CC_2}
