format: 2
name: energy_and_reserve
description: One VPP with 66 generators, 7 stores and 2,000 EVs sells energy and four reserves, after Soares and others (2017).

start: 2025-03-12
timezone: Europe/Lisbon

# The number and total size of each kind of device, their prices and the reserve products are the paper's (Tables 1
# and 2). Stand-ins: the network, where devices stand, the profiles, the stores' energy, and the vehicles' habits.
network: {source: network.json, line_rating_mva: 16}

profiles:
  demand:  # From 4.251 to 7.451 MW, with 6.740 MW in the tenth hour.
    series: [0.64, 0.60, 0.58, 0.5705, 0.58, 0.61, 0.69, 0.79, 0.86, 0.9046, 0.93, 0.94,
             0.91, 0.91, 0.90, 0.89, 0.89, 0.93, 0.98, 1.0, 0.98, 0.92, 0.82, 0.72]
    forecast: {error_share: 0.04}
  sun:  # A clear day, on which PV reaches the 837 kW of the paper.
    series: [0, 0, 0, 0, 0, 0, 0, 0.05, 0.2, 0.45, 0.7, 0.9, 1, 1, 0.9, 0.7, 0.45, 0.2, 0.05, 0, 0, 0, 0, 0]
prices:
  day_ahead: [70, 64, 60, 60, 62, 68, 85, 105, 120, 125, 125, 120, 110, 105, 100, 100, 110, 130, 145, 150, 140, 120, 95, 80]
market:
  sessions:
    - {name: day_ahead, market: day_ahead, gate: "12:00", product_minutes: 60}
  settlement_minutes: 60
planning: {period_minutes: 60, horizon_hours: 39, real_time_minutes: 10, replan_minutes: 360}
dso: {envelope_minutes: 60}

reserves:
  preset: one_down_three_up
  products:
    - {name: down, upstream_limit_mw: 0.310}
    - {name: up_1, upstream_limit_mw: 0.310}
    - {name: up_2, upstream_limit_mw: 0.434}
    - {name: up_3, upstream_limit_mw: 0.434}

variants:
  # As in the paper, energy too is scheduled again an hour ahead, and all stages have the same prices.
  three_stages: &three_stages
    planning.record_schedules: true
    prices.derived: {intraday_share: 0, real_time_share: 0}
    market.sessions:
      - &day_ahead {name: day_ahead, market: day_ahead, gate: "12:00", product_minutes: 60}
      - &hourly {name: hour_1, market: intraday, days_ahead: 0, gate: "00:00", product_minutes: 60}
      - {<<: *hourly, name: hour_2, gate: "00:00", delivery_from: "01:00"}
      - {<<: *hourly, name: hour_3, gate: "01:00", delivery_from: "02:00"}
      - {<<: *hourly, name: hour_4, gate: "02:00", delivery_from: "03:00"}
      - {<<: *hourly, name: hour_5, gate: "03:00", delivery_from: "04:00"}
      - {<<: *hourly, name: hour_6, gate: "04:00", delivery_from: "05:00"}
      - {<<: *hourly, name: hour_7, gate: "05:00", delivery_from: "06:00"}
      - {<<: *hourly, name: hour_8, gate: "06:00", delivery_from: "07:00"}
      - {<<: *hourly, name: hour_9, gate: "07:00", delivery_from: "08:00"}
      - &hour_10 {<<: *hourly, name: hour_10, gate: "08:00", delivery_from: "09:00"}
      - {<<: *hourly, name: hour_11, gate: "09:00", delivery_from: "10:00"}
      - {<<: *hourly, name: hour_12, gate: "10:00", delivery_from: "11:00"}
      - {<<: *hourly, name: hour_13, gate: "11:00", delivery_from: "12:00"}
      - {<<: *hourly, name: hour_14, gate: "12:00", delivery_from: "13:00"}
      - {<<: *hourly, name: hour_15, gate: "13:00", delivery_from: "14:00"}
      - {<<: *hourly, name: hour_16, gate: "14:00", delivery_from: "15:00"}
      - {<<: *hourly, name: hour_17, gate: "15:00", delivery_from: "16:00"}
      - {<<: *hourly, name: hour_18, gate: "16:00", delivery_from: "17:00"}
      - {<<: *hourly, name: hour_19, gate: "17:00", delivery_from: "18:00"}
      - {<<: *hourly, name: hour_20, gate: "18:00", delivery_from: "19:00"}
      - {<<: *hourly, name: hour_21, gate: "19:00", delivery_from: "20:00"}
      - {<<: *hourly, name: hour_22, gate: "20:00", delivery_from: "21:00"}
      - {<<: *hourly, name: hour_23, gate: "21:00", delivery_from: "22:00"}
      - {<<: *hourly, name: hour_24, gate: "22:00", delivery_from: "23:00"}
  hour_10:  # The same for the hour of the paper's tables alone, which is much quicker.
    <<: *three_stages
    market.sessions: [*day_ahead, *hour_10]
  co_optimized: {reserves.clearing: co_optimized}
  ev_reserve:  # The paper leaves this to later work.
    vpps.vpp.members.cars_2.sells_reserve: true
    vpps.vpp.members.cars_2.assets.cars.reserve: true
  few_evs:
    vpps.vpp.members.cars_2.assets.cars.vehicles: 13
    vpps.vpp.members.cars_4.assets.cars.vehicles: 12
    vpps.vpp.members.cars_6.assets.cars.vehicles: 13
    vpps.vpp.members.cars_8.assets.cars.vehicles: 12
    vpps.vpp.members.cars_10.assets.cars.vehicles: 13
    vpps.vpp.members.cars_12.assets.cars.vehicles: 12
    vpps.vpp.members.cars_14.assets.cars.vehicles: 13
    vpps.vpp.members.cars_16.assets.cars.vehicles: 12
    vpps.vpp.members.cars_18.assets.cars.vehicles: 13
    vpps.vpp.members.cars_20.assets.cars.vehicles: 12
    vpps.vpp.members.cars_22.assets.cars.vehicles: 13
    vpps.vpp.members.cars_24.assets.cars.vehicles: 12
    vpps.vpp.members.cars_26.assets.cars.vehicles: 13
    vpps.vpp.members.cars_28.assets.cars.vehicles: 12
    vpps.vpp.members.cars_30.assets.cars.vehicles: 13
    vpps.vpp.members.cars_32.assets.cars.vehicles: 12

vpps:
  - name: vpp
    assets:
      - &biomass
        kind: generator
        name: biomass_10
        bus: 10
        rating_mw: 0.125
        marginal_cost: 90
        reserve:
          limit_share: &shares {down: 0.05, up_1: 0.05, up_2: 0.07, up_3: 0.07}
          price: {down: 99, up_1: 99, up_2: 108, up_3: 116}
      - {<<: *biomass, name: biomass_21, bus: 21}
      - {<<: *biomass, name: biomass_29, bus: 29}
      - &chp
        kind: generator
        name: chp_3
        bus: 3
        rating_mw: 0.07667
        marginal_cost: 60
        reserve:
          limit_share: *shares
          price: {down: 66, up_1: 66, up_2: 72, up_3: 78}
      - {<<: *chp, name: chp_5, bus: 5}
      - {<<: *chp, name: chp_7, bus: 7}
      - {<<: *chp, name: chp_9, bus: 9}
      - {<<: *chp, name: chp_11, bus: 11}
      - {<<: *chp, name: chp_13, bus: 13}
      - {<<: *chp, name: chp_15, bus: 15}
      - {<<: *chp, name: chp_17, bus: 17}
      - {<<: *chp, name: chp_19, bus: 19}
      - {<<: *chp, name: chp_21, bus: 21}
      - {<<: *chp, name: chp_23, bus: 23}
      - {<<: *chp, name: chp_25, bus: 25}
      - {<<: *chp, name: chp_27, bus: 27}
      - {<<: *chp, name: chp_29, bus: 29}
      - {<<: *chp, name: chp_31, bus: 31}
      - &fuel_cell
        kind: generator
        name: fuel_cell_4
        bus: 4
        rating_mw: 0.02625
        marginal_cost: 90
        reserve:
          limit_share: *shares
          price: {down: 99, up_1: 99, up_2: 108, up_3: 116}
      - {<<: *fuel_cell, name: fuel_cell_8, bus: 8}
      - {<<: *fuel_cell, name: fuel_cell_12, bus: 12}
      - {<<: *fuel_cell, name: fuel_cell_16, bus: 16}
      - {<<: *fuel_cell, name: fuel_cell_20, bus: 20}
      - {<<: *fuel_cell, name: fuel_cell_24, bus: 24}
      - {<<: *fuel_cell, name: fuel_cell_28, bus: 28}
      - {<<: *fuel_cell, name: fuel_cell_32, bus: 32}
      - &hydro
        kind: generator
        name: hydro_17
        bus: 17
        rating_mw: 0.035
        marginal_cost: 70
        reserve:
          limit_share: *shares
          price: {down: 77, up_1: 77, up_2: 84, up_3: 90}
      - {<<: *hydro, name: hydro_32, bus: 32}
      - &waste
        kind: generator
        name: waste_24
        bus: 24
        rating_mw: 0.01
        marginal_cost: 100
        reserve:
          limit_share: *shares
          price: {down: 110, up_1: 110, up_2: 120, up_3: 130}
      - &large_wind
        kind: wind
        name: large_wind_1
        bus: 1
        rating_mw: 5.0
        take_or_pay_price: 70
        reserve:
          limit_share: *shares
          price: {down: 77, up_1: 77, up_2: 84, up_3: 90}
      - &wind
        kind: wind
        name: wind_14
        bus: 14
        rating_mw: 0.22275
        take_or_pay_price: 150
        reserve:
          limit_share: *shares
          price: {down: 165, up_1: 165, up_2: 180, up_3: 194}
      - {<<: *wind, name: wind_16, bus: 16}
      - {<<: *wind, name: wind_26, bus: 26}
      - {<<: *wind, name: wind_30, bus: 30}
      # PV's reserve, at 220 and more, would be the last choice of all, so it offers none.
      - &pv
        kind: pv
        name: pv_1
        bus: 1
        rating_mw: 0.02616
        profile: sun
        take_or_pay_price: 200
      - {<<: *pv, name: pv_2, bus: 2}
      - {<<: *pv, name: pv_3, bus: 3}
      - {<<: *pv, name: pv_4, bus: 4}
      - {<<: *pv, name: pv_5, bus: 5}
      - {<<: *pv, name: pv_6, bus: 6}
      - {<<: *pv, name: pv_7, bus: 7}
      - {<<: *pv, name: pv_8, bus: 8}
      - {<<: *pv, name: pv_9, bus: 9}
      - {<<: *pv, name: pv_10, bus: 10}
      - {<<: *pv, name: pv_11, bus: 11}
      - {<<: *pv, name: pv_12, bus: 12}
      - {<<: *pv, name: pv_13, bus: 13}
      - {<<: *pv, name: pv_14, bus: 14}
      - {<<: *pv, name: pv_15, bus: 15}
      - {<<: *pv, name: pv_16, bus: 16}
      - {<<: *pv, name: pv_17, bus: 17}
      - {<<: *pv, name: pv_18, bus: 18}
      - {<<: *pv, name: pv_19, bus: 19}
      - {<<: *pv, name: pv_20, bus: 20}
      - {<<: *pv, name: pv_21, bus: 21}
      - {<<: *pv, name: pv_22, bus: 22}
      - {<<: *pv, name: pv_23, bus: 23}
      - {<<: *pv, name: pv_24, bus: 24}
      - {<<: *pv, name: pv_25, bus: 25}
      - {<<: *pv, name: pv_26, bus: 26}
      - {<<: *pv, name: pv_27, bus: 27}
      - {<<: *pv, name: pv_28, bus: 28}
      - {<<: *pv, name: pv_29, bus: 29}
      - {<<: *pv, name: pv_30, bus: 30}
      - {<<: *pv, name: pv_31, bus: 31}
      - {<<: *pv, name: pv_32, bus: 32}
      - &store
        kind: battery
        name: store_3
        bus: 3
        power_mw: 0.1
        capacity_mwh: 0.3
        wear_cost: 30
        reserve:
          price: {down: 168, up_1: 168, up_2: 183, up_3: 198}
      - {<<: *store, name: store_6, bus: 6}
      - {<<: *store, name: store_13, bus: 13}
      - {<<: *store, name: store_20, bus: 20}
      - {<<: *store, name: store_23, bus: 23}
      - {<<: *store, name: store_28, bus: 28}
      - {<<: *store, name: store_31, bus: 31}
    members:
      - name: consumers
        kind: dr_aggregator
        sells_reserve: true
        assets:
          - &load
            kind: demand_response
            name: load_1
            bus: 1
            peak_mw: 0.2006
            cut_mw: 0.0224
            profile: demand
            reducible_share: 0.2323
            reduction_cost: 155
            cut_cost: 160
            reserve:
              limit_share: {down: 0, up_1: 0.1, up_2: 0.07, up_3: 0.07}
              price: {up_1: 168, up_2: 183, up_3: 198}
          - {<<: *load, name: load_2, bus: 2, peak_mw: 0.1805, cut_mw: 0.0201}
          - {<<: *load, name: load_3, bus: 3, peak_mw: 0.2407, cut_mw: 0.0268}
          - {<<: *load, name: load_4, bus: 4, peak_mw: 0.1203, cut_mw: 0.0134}
          - {<<: *load, name: load_5, bus: 5, peak_mw: 0.1203, cut_mw: 0.0134}
          - {<<: *load, name: load_6, bus: 6, peak_mw: 0.4011, cut_mw: 0.0447}
          - {<<: *load, name: load_7, bus: 7, peak_mw: 0.4011, cut_mw: 0.0447}
          - {<<: *load, name: load_8, bus: 8, peak_mw: 0.1203, cut_mw: 0.0134}
          - {<<: *load, name: load_9, bus: 9, peak_mw: 0.1203, cut_mw: 0.0134}
          - {<<: *load, name: load_10, bus: 10, peak_mw: 0.0903, cut_mw: 0.0101}
          - {<<: *load, name: load_11, bus: 11, peak_mw: 0.1203, cut_mw: 0.0134}
          - {<<: *load, name: load_12, bus: 12, peak_mw: 0.1203, cut_mw: 0.0134}
          - {<<: *load, name: load_13, bus: 13, peak_mw: 0.2407, cut_mw: 0.0268}
          - {<<: *load, name: load_14, bus: 14, peak_mw: 0.1203, cut_mw: 0.0134}
          - {<<: *load, name: load_15, bus: 15, peak_mw: 0.1203, cut_mw: 0.0134}
          - {<<: *load, name: load_16, bus: 16, peak_mw: 0.1203, cut_mw: 0.0134}
          - {<<: *load, name: load_17, bus: 17, peak_mw: 0.1805, cut_mw: 0.0201}
          - {<<: *load, name: load_18, bus: 18, peak_mw: 0.1805, cut_mw: 0.0201}
          - {<<: *load, name: load_19, bus: 19, peak_mw: 0.1805, cut_mw: 0.0201}
          - {<<: *load, name: load_20, bus: 20, peak_mw: 0.1805, cut_mw: 0.0201}
          - {<<: *load, name: load_21, bus: 21, peak_mw: 0.1805, cut_mw: 0.0201}
          - {<<: *load, name: load_22, bus: 22, peak_mw: 0.1805, cut_mw: 0.0201}
          - {<<: *load, name: load_23, bus: 23, peak_mw: 0.8424, cut_mw: 0.0939}
          - {<<: *load, name: load_24, bus: 24, peak_mw: 0.8424, cut_mw: 0.0939}
          - {<<: *load, name: load_25, bus: 25, peak_mw: 0.1203, cut_mw: 0.0134}
          - {<<: *load, name: load_26, bus: 26, peak_mw: 0.1203, cut_mw: 0.0134}
          - {<<: *load, name: load_27, bus: 27, peak_mw: 0.1203, cut_mw: 0.0134}
          - {<<: *load, name: load_28, bus: 28, peak_mw: 0.2407, cut_mw: 0.0268}
          - {<<: *load, name: load_29, bus: 29, peak_mw: 0.4011, cut_mw: 0.0447}
          - {<<: *load, name: load_30, bus: 30, peak_mw: 0.3008, cut_mw: 0.0336}
          - {<<: *load, name: load_31, bus: 31, peak_mw: 0.4212, cut_mw: 0.047}
          - {<<: *load, name: load_32, bus: 32, peak_mw: 0.1203, cut_mw: 0.0134}
      - name: cars_2
        kind: ev_aggregator
        assets:
          - &home
            kind: ev_fleet
            name: cars
            bus: 2
            vehicles: 125
            capacity_mwh: 0.024
            charge_mw: 0.00315
            discharge_mw: 0.0033
            wear_cost: 30
            habits: {arrival: "18:30", departure: "07:30", need_mwh: 0.007}
      - name: cars_4
        kind: ev_aggregator
        assets:
          - &work {<<: *home, bus: 4, habits: {arrival: "08:30", departure: "17:30", need_mwh: 0.005}}
      - {name: cars_6, kind: ev_aggregator, assets: [{<<: *home, bus: 6}]}
      - {name: cars_8, kind: ev_aggregator, assets: [{<<: *home, bus: 8}]}
      - {name: cars_10, kind: ev_aggregator, assets: [{<<: *home, bus: 10}]}
      - {name: cars_12, kind: ev_aggregator, assets: [{<<: *work, bus: 12}]}
      - {name: cars_14, kind: ev_aggregator, assets: [{<<: *home, bus: 14}]}
      - {name: cars_16, kind: ev_aggregator, assets: [{<<: *home, bus: 16}]}
      - {name: cars_18, kind: ev_aggregator, assets: [{<<: *home, bus: 18}]}
      - {name: cars_20, kind: ev_aggregator, assets: [{<<: *work, bus: 20}]}
      - {name: cars_22, kind: ev_aggregator, assets: [{<<: *home, bus: 22}]}
      - {name: cars_24, kind: ev_aggregator, assets: [{<<: *home, bus: 24}]}
      - {name: cars_26, kind: ev_aggregator, assets: [{<<: *home, bus: 26}]}
      - {name: cars_28, kind: ev_aggregator, assets: [{<<: *work, bus: 28}]}
      - {name: cars_30, kind: ev_aggregator, assets: [{<<: *home, bus: 30}]}
      - {name: cars_32, kind: ev_aggregator, assets: [{<<: *home, bus: 32}]}
