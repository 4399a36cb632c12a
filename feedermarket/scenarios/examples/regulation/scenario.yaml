format: 2
name: regulation
description: A wind and PV VPP on 7 buses follows the TSO's four-second signal, after Oladimeji and others (2025).

start: 2025-06-09
timezone: Europe/Madrid

# The lines, ratings of plants, starting outputs, loads and regulation costs are the paper's. The rest are stand-ins:
# the weather, the prices, the 5 MW of reserve in each plant, the time constants, and the signal of the normal case.
network: {source: network.json, load_profile: flat}

forecasts: {method: perfect}
profiles:  # Each plant has 5 MW more than its starting output, and holds that back as up reserve.
  wind: {series: 0.306}
  sun_5: {series: 0.76}
  sun_6: {series: 0.782}
prices:
  day_ahead: 50
  derived: {intraday_share: 0, real_time_share: 0}
market:
  sessions: [{name: day_ahead, market: day_ahead, gate: "12:00", product_minutes: 60}]
planning: {period_minutes: 60, real_time_minutes: 10}

reserves:
  preset: afrr
  products:
    - {name: afrr_up, need_mw: 15, upstream_price: 80}
    - {name: afrr_down, need_mw: 15, upstream_price: 20}
  activation_share: 0
  regulation:
    windows: [{start: "12:00", end: "12:10"}]
    signal:
      steps_mw: {20: 4, 60: -3, 136: 8, 300: -7, 460: 0}

vpps:
  - name: rvpp
    assets:
      # A time constant of 65.48 s makes just 60% of a move in 60 s.
      - kind: wind
        name: wind
        bus: 2
        rating_mw: 50
        profile: wind
        reserve: {limit_mw: 5, regulation_cost: 12, lag_seconds: 65.48}
      - kind: pv
        name: pv_5
        bus: 5
        rating_mw: 50
        profile: sun_5
        reserve: &pv {limit_mw: 5, regulation_cost: 13, lag_seconds: 30}
      - {kind: pv, name: pv_6, bus: 6, rating_mw: 50, profile: sun_6, reserve: *pv}
      - {kind: load, name: load_3, bus: 3, peak_mw: 30, profile: flat, power_factor: 1}
      - {kind: load, name: load_7, bus: 7, peak_mw: 18, profile: flat, power_factor: 1}

variants:
  normal: {}
  cloud:  # The paper gives 10% in one place and 20% in another.
    events: [{kind: cloud, at: "12:01", minutes: 9, assets: [pv_5, pv_6], share: 0.1}]
  heavy_cloud:
    events: [{kind: cloud, at: "12:01", minutes: 9, assets: [pv_5, pv_6], share: 0.2}]
  two_steps: &two_steps
    reserves.regulation.signal.steps_mw: {20: 5, 240: -5}
  slow_unit:
    <<: *two_steps
    events: [{kind: slow_unit, at: "12:00", assets: [wind], lag_seconds: 300}]
  # Unbalanced stand-ins for the IEEE feeders, with as many units as the paper has. They need the extra `opendss`.
  # For the real ones, add --set network.source=FILE. Each unit may hold a tenth of its size, and the signal is random.
  feeder_13: &feeder
    network.source: feeder_13.dss
    vpps.rvpp.assets: [{table: units_13.csv}]
    dso.access: none  # The redispatch itself keeps the network's limits.
    reserves.products.*.need_mw: 0.5
    reserves.regulation.signal: {}
  feeder_34:
    <<: *feeder
    network.source: feeder_34.dss
    vpps.rvpp.assets: [{table: units_34.csv}]
  up_request:  # Three fifths of the reserve sold, throughout.
    reserves.regulation.signal: {series: 0.6}
