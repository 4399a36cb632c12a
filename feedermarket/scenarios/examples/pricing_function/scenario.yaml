format: 2
name: pricing_function
description: >-
  The VPP of Lee and Won (2021), with one day repeated until its members' errors settle. Prices are synthetic
  unless given.

# Devices are from the paper's Tables 1 and 2. Its prices, loads, weather, travel times, retail margins, forecast errors
# and step size were not published, so those are stand-ins. It has no network: here all devices are at one bus.
start: 2025-06-10
days: 1
step_minutes: 30  # 5 in the paper

network: {source: "pandapower:case33bw", load_scale: 0}
dso: {access: none, envelope_minutes: 60}
forecasts: {correlation_hours: 12}
planning: {period_minutes: 60, real_time_minutes: 60}

prices:
  derived: {intraday_share: 0, real_time_share: 0}
  forecast: {method: perfect}

market:
  sessions:
    - {name: day_ahead, market: day_ahead, gate: "12:00", product_minutes: 60}
  settlement_minutes: 60
  spreads:
    day_ahead: {share: 0, minimum: 0.01}
    real_time: {share: 0.2, minimum: 0.01}  # the share is the paper's weight w
    imbalance: {share: 0, minimum: 0.01}

incentives:
  scheme: pricing_function
  offers: ranges
  members_plan_against: retail
  repeat_day: true
  margin_rule: step
  margin_step: 0.2
  acceptable_penalty_share: 0
  smallest_bid_mw: 0.001

variants:
  no_vpp: {incentives.scheme: retail}
  case_1: {incentives.scheme: pass_through, incentives.margin_rule: fixed}
  case_2: {incentives.margin_rule: fixed}
  case_3_1: {incentives.scheme: pass_through}
  case_3_2: {}
  limits: {incentives.offers: limits}  # offers that can always be delivered, in place of the paper's ranges

vpps:
  - name: vpp
    assets:
      - {kind: pv, name: pv, bus: 1, rating_mw: 0.4, profile: pv_1}
      - kind: battery
        name: ess
        bus: 1
        power_mw: 0.25
        capacity_mwh: 0.325
        charge_efficiency: 0.9954
        discharge_efficiency: 0.9954
        initial_soc: 0.4489
        min_soc: 0.2384
        max_soc: 0.8147
    members:
      - name: microgrid
        kind: microgrid
        assets:
          - {kind: pv, name: pv, bus: 1, rating_mw: 0.4, profile: pv_2}
          - {kind: load, name: load, bus: 1, peak_mw: 0.3, profile: commercial}
          - kind: battery
            name: ess
            bus: 1
            power_mw: 0.2
            capacity_mwh: 0.2
            charge_efficiency: 0.9693
            discharge_efficiency: 0.9693
            initial_soc: 0.4293
            min_soc: 0.0716
            max_soc: 0.9177
      - name: ev_aggregator
        kind: ev_aggregator
        margin_rule: fixed  # in the paper only the microgrid adapts
        assets:
          # Vehicles 6 and 7 come at 23.06% and must leave at 61.85%, on average.
          - &vehicles
            kind: ev_fleet
            name: vehicles_6_and_7
            bus: 1
            vehicles: 2
            capacity_mwh: 0.18
            charge_mw: 0.021
            discharge_mw: 0.021
            efficiency: 0.98
            target_soc: 0.6185
            habits: {arrival: "08:00", departure: "18:00", need_mwh: 0.0698, need_spread_share: 0.1}
          # Vehicles 1 to 5 come at 70.67% and may go down to 56.26%. Here they leave as full as they came.
          - <<: *vehicles
            name: vehicles_1_to_5
            vehicles: 5
            target_soc: 0.7067
            min_soc: 0.5626
            habits: {arrival: "08:00", departure: "18:00", need_mwh: 0}
      - name: dr_aggregator
        kind: dr_aggregator
        margin_rule: fixed
        assets:
          # Eight participants on one profile, each between 0.7 and 1.3 times its load, act as one.
          - {kind: shiftable_load, name: participants, bus: 1, peak_mw: 0.4, shiftable_share: 0.3}
          - {kind: pv, name: pv, bus: 1, rating_mw: 0.03, profile: pv_3}
