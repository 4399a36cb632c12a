format: 2
name: hydrogen_vpp
description: Wind, PV, gas, loads and a hydrogen hub on a weak 26-bus network, planned at three levels. Stand-in data.

# After Naughton (2022), who gives the assets' sizes and buses (Tables 4.1 and 5.1) and the services.
# The network, the costs, the efficiencies and every series are stand-ins.
start: 2020-01-31
timezone: Australia/Brisbane  # the market's time
step_minutes: 30

network: {source: network.json}
dso: {access: none}
market:
  design: nem
  settlement_minutes: 30
  spreads: {real_time: {share: 0, minimum: 0.5}, imbalance: {share: 0.02, minimum: 5}}
planning: {period_minutes: 60, horizon_hours: 38, real_time_minutes: 60, replan_minutes: 180}

prices:
  currency: AUD
  day_ahead: [52, 45, 38, 36, 40, 55, 75, 70, 48, 30, 18, 12, 15, 24, 38, 58, 85, 140, 190, 150, 100, 75, 62, 56]
  derived: {intraday_share: 0, real_time_share: 0}  # the thesis has one energy market, so this is its real-time price

reserves:
  preset: contingency
  repeat_minutes: 30
  products:  # needs so large that the VPP sets no price, and prices near South Australia's means of 2016
    - {name: raise_fast, need_mw: 1000, upstream_price: 5.4}
    - {name: raise_slow, need_mw: 1000, upstream_price: 3.3}
    - {name: raise_delayed, need_mw: 1000, upstream_price: 3.1}
    - {name: lower_fast, need_mw: 1000, upstream_price: 0.5}
    - {name: lower_slow, need_mw: 1000, upstream_price: 0.2}
    - {name: lower_delayed, need_mw: 1000, upstream_price: 0.7}

profiles:
  sun:
    series: [0, 0, 0, 0, 0, 0, 0.05, 0.2, 0.42, 0.62, 0.76, 0.84, 0.86, 0.84, 0.77, 0.64, 0.46, 0.25, 0.08, 0, 0, 0, 0, 0]
    forecast: {error_share: 0.12}
  hill_wind:
    series: [0.62, 0.7, 0.75, 0.68, 0.55, 0.45, 0.4, 0.42, 0.35, 0.3, 0.38, 0.5]
    forecast: {error_share: 0.15}
  coast_wind:
    series: [0.7, 0.78, 0.72, 0.6, 0.5, 0.48, 0.52, 0.5, 0.4, 0.28, 0.33, 0.55]
    forecast: {error_share: 0.15}
  demand:
    series: [0.33, 0.3, 0.3, 0.36, 0.4, 0.41, 0.43, 0.47, 0.54, 0.58, 0.48, 0.38]
    forecast: {error_share: 0.05}

vpps:
  - name: vpp
    bidding: {kind: marginal_cost}  # it bids its own dispatch, with no pre-dispatch by the market
    scheduling: {kind: three_level, middle_hours: 14}
    network: {flow: cone, tap_minutes: 30}
    reactive:
      hill_wind: {max_mvar: 15, rating_mva: 74}
      coast_wind: {max_mvar: 20, rating_mva: 70}
      pv_1: {max_mvar: 10, rating_mva: 32}
      pv_2: {max_mvar: 10, rating_mva: 32}
      ocgt_1: {max_mvar: 20}
      ocgt_2: {max_mvar: 10}
      hub: {max_mvar: 10}
      battery: {max_mvar: 10, rating_mva: 32}
    services:
      - &response {kind: fast_frequency_response, providers: [hub, battery], pv_share: 0.5}
      - &inertia
        kind: inertia
        required_mws: 330
        sources_mws: {hill_wind: 210, ocgt_1: 250, ocgt_2: 115, condenser_1: 60, condenser_2: 60}
      - &absorption  # paid from 22:00 to 05:00
        kind: reactive_power
        price: [-1, -1, -1, -1, -1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -1, -1]
      - &voltage {kind: voltage_support}
    assets:
      - {kind: wind, name: hill_wind, bus: 11, rating_mw: 70, profile: hill_wind, reserve: true}
      - {kind: wind, name: coast_wind, bus: 20, rating_mw: 66, profile: coast_wind, reserve: true}
      - {kind: pv, name: pv_1, bus: 22, rating_mw: 30, profile: sun, reserve: true}
      - {kind: pv, name: pv_2, bus: 24, rating_mw: 30, profile: sun, reserve: true}
      - &ocgt
        kind: generator
        name: ocgt_1
        bus: 13
        rating_mw: 50
        marginal_cost: 130
        commitment: {min_output_share: 0.2, start_cost: 500, min_up_hours: 1}
        reserve: {limit_mw: {raise_fast: 0.5, lower_fast: 0.5, raise_slow: 5, lower_slow: 5}}
      - {<<: *ocgt, name: ocgt_2, bus: 15, rating_mw: 23, marginal_cost: 145}
      - &load {kind: curtailable_load, name: load_1, bus: 8, peak_mw: 33, profile: demand, curtailable_share: 0.2, reserve: true}
      - {<<: *load, name: load_2, bus: 9, peak_mw: 23}
      - {<<: *load, name: load_3, bus: 12, peak_mw: 25}
      - {<<: *load, name: load_4, bus: 14, peak_mw: 66}
      - {kind: synchronous_condenser, name: condenser_1, bus: 16, rating_mvar: 20, losses_mw: 0.2}
      - {kind: synchronous_condenser, name: condenser_2, bus: 17, rating_mvar: 20, losses_mw: 0.2}
      - kind: energy_hub
        name: hub
        bus: 26
        carriers:
          hydrogen: {capacity_mwh: 100, sell_price: 60}
        converters:
          - {kind: electrolyser, name: electrolyser, rating_mw: 30, commitment: {min_output_share: 0.15}}
          - {kind: turbine, name: turbine, rating_mw: 10, commitment: {min_output_share: 0.2, start_cost: 100}}
          - {kind: fuel_cell, name: fuel_cell, rating_mw: 5, commitment: {min_output_share: 0.1}}
      - {kind: battery, name: battery, bus: 26, power_mw: 0, capacity_mwh: 100}  # only the variant has one

variants:
  battery:  # Table 4.1
    vpps.vpp.assets.hub.converters.*.rating_mw: 0
    vpps.vpp.assets.battery.power_mw: 30
  thesis:  # its steps, horizons and planned taps
    step_minutes: 5
    market.settlement_minutes: 5
    reserves.repeat_minutes: 5
    planning: {period_minutes: 30, horizon_hours: 48, real_time_minutes: 30, replan_minutes: 30}
    vpps.vpp.scheduling.middle_hours: 24
    vpps.vpp.network.taps: planned
  five_minutes:  # its bidding, with lighter plans
    step_minutes: 5
    market.settlement_minutes: 5
    reserves.repeat_minutes: 5
    planning.real_time_minutes: 5
    planning.replan_minutes: 120
    vpps.vpp.scheduling.scenario_deviations: 0
  hourly:  # the lightest plans, for a first look
    step_minutes: 60
    market.settlement_minutes: 60
    dso.envelope_minutes: 60
    reserves.repeat_minutes: 60
    planning.replan_minutes: 720
    vpps.vpp.network.flow: linear_ac
    vpps.vpp.scheduling: {kind: three_level, middle_hours: 14, commitment: expected_value, scenario_deviations: 0, relative_gap: 0.01}
  uncertain_prices:  # the price with a normal error, as in section 5.2. Without it, a price that repeats daily is known
    prices.forecast.method: noisy
  dispatch_prices:  # AEMO's DISPATCHPRICE table for the month, saved beside this file
    prices.day_ahead: &aemo {file: dispatch_prices.zip, where: {REGIONID: SA1}, column: RRP}
    prices.derived: {intraday_share: 0, real_time_share: 0}
    reserves.products.raise_fast.upstream_price: {<<: *aemo, column: RAISE6SECRRP}
    reserves.products.raise_slow.upstream_price: {<<: *aemo, column: RAISE60SECRRP}
    reserves.products.raise_delayed.upstream_price: {<<: *aemo, column: RAISE5MINRRP}
    reserves.products.lower_fast.upstream_price: {<<: *aemo, column: LOWER6SECRRP}
    reserves.products.lower_slow.upstream_price: {<<: *aemo, column: LOWER60SECRRP}
    reserves.products.lower_delayed.upstream_price: {<<: *aemo, column: LOWER5MINRRP}
  binding:  # energy and reserve are fixed before the day, and paid at the day's prices
    vpps.vpp.scheduling.binding: true
    reserves.gate: "12:00"
    reserves.repeat_minutes: null
  energy_only:
    reserves: {}
  no_response:
    vpps.vpp.services: [*inertia, *absorption, *voltage]
  no_inertia:
    vpps.vpp.services: [*response, *absorption, *voltage]
  no_reactive_price:
    vpps.vpp.services: [*response, *inertia, *voltage]
  no_response_or_reactive_price:
    vpps.vpp.services: [*inertia, *voltage]
  no_voltage_support:
    vpps.vpp.services: [*response, *inertia, *absorption]
    vpps.vpp.network: {flow: cone, keeps_voltage: false}
    dso.emergency_curtailment: false
  perfect_foresight:
    profiles.sun.forecast: {method: perfect}
    profiles.hill_wind.forecast: {method: perfect}
    profiles.coast_wind.forecast: {method: perfect}
    profiles.demand.forecast: {method: perfect}
    prices.forecast.method: perfect
    vpps.vpp.scheduling.commitment: expected_value
