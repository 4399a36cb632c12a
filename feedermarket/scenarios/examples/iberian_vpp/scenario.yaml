format: 2
name: iberian_vpp
description: Hydro, wind, PV, solar thermal and three demands on 12 buses in the Iberian auctions. Stand-in data.

# After Oladimeji and others (2022), who give the plants' sizes and buses and the demands' daily energy.
# The lines, the costs, the water and every series are stand-ins.
start: 2025-03-18
timezone: Europe/Madrid
step_minutes: 60

network: {source: network.json}
market:
  design: iberian
  spreads:  # in the paper an auction has one price, to buy and to sell
    day_ahead: {share: 0, minimum: 0}
    intraday: {share: 0, minimum: 0}
tso: {import_limit_mw: 110}
dso: {access: none, envelope_minutes: 60}
planning: {period_minutes: 60, horizon_hours: 40, real_time_minutes: 60, replan_minutes: 720}

prices:
  day_ahead: [41, 37, 35, 34, 34, 37, 44, 52, 56, 53, 48, 45, 43, 42, 40, 39, 41, 46, 54, 62, 66, 61, 52, 45]
  # The paper has no real-time market. What is left after the last auction settles at the intraday price, less a spread.
  derived: {real_time_share: 0}

profiles:
  sun:
    series: [0, 0, 0, 0, 0, 0, 0, 0.05, 0.3, 0.58, 0.78, 0.9, 0.96, 0.97, 0.92, 0.8, 0.6, 0.33, 0.07, 0, 0, 0, 0, 0]
    forecast: {error_share: 0.05}
  wind:
    series: [0.7, 0.75, 0.8, 0.72, 0.65, 0.6, 0.62, 0.7, 0.8, 0.85, 0.8, 0.74]
    forecast: {error_share: 0.15}

vpps:
  - name: vpp
    network: {flow: dc}
    assets:
      - &solar_thermal
        kind: solar_thermal
        name: solar_thermal
        bus: 1
        rating_mw: 50
        field_mw: 170
        profile: sun
        capacity_mwh: 1100
        initial_soc: 0.1
        start_heat_mwh: 25
      - &wind {kind: wind, name: wind, bus: 4, rating_mw: 50, profile: wind}
      - &pv {kind: pv, name: pv, bus: 8, rating_mw: 50, profile: sun}
      - &hydro
        kind: hydro
        name: hydro
        bus: 6
        rating_mw: 111
        marginal_cost: 10
        inflow_mw: 45
        reservoir_mwh: 1200
        commitment: {min_output_share: 0.2, start_cost: 150, min_up_hours: 2}
      - &industry
        kind: profile_demand
        name: industry
        bus: 3
        ramp_mw_per_hour: 8
        choices:  # two hours a value; 800 MWh a day
          - &industry_base {name: base, demand_mw: [24, 24, 26, 32, 42, 44, 42, 42, 38, 32, 28, 26]}
          - {name: early, demand_mw: [26, 30, 36, 42, 42, 42, 40, 36, 30, 26, 25, 25]}
          - {name: late, demand_mw: [24, 24, 24, 26, 32, 40, 42, 44, 44, 40, 32, 28]}
      - &airport
        kind: profile_demand
        name: airport
        bus: 9
        ramp_mw_per_hour: 6
        choices:  # 580 MWh a day
          - &airport_base {name: base, demand_mw: [16, 15, 17, 26, 30, 28, 27, 27, 28, 30, 26, 20]}
          - {name: early, demand_mw: [17, 18, 23, 29, 28, 28, 27, 27, 27, 25, 22, 19]}
          - {name: late, demand_mw: [19, 16, 16, 22, 27, 28, 29, 30, 29, 28, 25, 21]}
      - &homes
        kind: profile_demand
        name: homes
        bus: 12
        ramp_mw_per_hour: 8
        choices:  # 600 MWh a day
          - &homes_base {name: base, demand_mw: [17, 14, 14, 22, 32, 26, 25, 24, 26, 34, 40, 26]}
          - {name: early, demand_mw: [16, 14, 19, 32, 27, 24, 24, 25, 31, 39, 29, 20]}
          - {name: late, demand_mw: [22, 16, 14, 18, 26, 31, 27, 24, 24, 28, 36, 34]}

variants:
  cloudy:
    profiles.sun:
      series: [0, 0, 0, 0, 0, 0, 0, 0.04, 0.22, 0.42, 0.55, 0.5, 0.3, 0.45, 0.2, 0.35, 0.18, 0.12, 0.03, 0, 0, 0, 0, 0]
      forecast: {error_share: 0.25}
    profiles.wind.series: [0.25, 0.2, 0.15, 0.12, 0.15, 0.22, 0.3, 0.26, 0.2, 0.16, 0.2, 0.24]
  alone:  # the first baseline: each unit optimizes and trades by itself
    vpps:
      - {name: solar_thermal, assets: [*solar_thermal]}
      - {name: wind, assets: [*wind]}
      - {name: pv, assets: [*pv]}
      - {name: hydro, assets: [*hydro]}
      - {name: industry, assets: [*industry]}
      - {name: airport, assets: [*airport]}
      - {name: homes, assets: [*homes]}
  default_profiles:  # the paper's case (b): the VPP with no choice of profile
    vpps.vpp.assets.industry.choices: [*industry_base]
    vpps.vpp.assets.airport.choices: [*airport_base]
    vpps.vpp.assets.homes.choices: [*homes_base]
  no_coordination:  # its case (a): `alone` with no choice of profile
    vpps:
      - {name: solar_thermal, assets: [*solar_thermal]}
      - {name: wind, assets: [*wind]}
      - {name: pv, assets: [*pv]}
      - {name: hydro, assets: [*hydro]}
      - {name: industry, assets: [{<<: *industry, choices: [*industry_base]}]}
      - {name: airport, assets: [{<<: *airport, choices: [*airport_base]}]}
      - {name: homes, assets: [{<<: *homes, choices: [*homes_base]}]}
  known_prices: {prices.forecast.method: perfect}  # as in the paper, which forecasts only the weather
  passive:  # the second baseline: each trades by itself, and runs as its resource comes
    vpps:
      - {name: solar_thermal, assets: [{<<: *solar_thermal, capacity_mwh: 0}]}
      - {name: wind, assets: [*wind]}
      - {name: pv, assets: [*pv]}
      - {name: hydro, assets: [{<<: *hydro, reservoir_mwh: 0}]}
      - {name: industry, assets: [{<<: *industry, band_share: 0, choices: [*industry_base]}]}
      - {name: airport, assets: [{<<: *airport, band_share: 0, choices: [*airport_base]}]}
      - {name: homes, assets: [{<<: *homes, band_share: 0, choices: [*homes_base]}]}
  perfect_foresight:
    profiles.sun.forecast: {method: perfect}
    profiles.wind.forecast: {method: perfect}
    prices.forecast.method: perfect
