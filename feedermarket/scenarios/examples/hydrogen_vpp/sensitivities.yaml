# Chapter 6 of Naughton (2022): its seven portfolios (Table 6.3) under its four sets of services (Table 6.4), at two prices
# of hydrogen, two sizes of fast response, and the prices of eight years. One stand-in day stands for each year. Its energy
# price has the scenario's shape and the year's mean, and its reserve prices are the year's means (Table 6.6).
format: 1
scenario: scenario.yaml
set:  # as there, hourly plans with perfect foresight
  variant: perfect_foresight
  step_minutes: 60
  market.settlement_minutes: 60
  dso.envelope_minutes: 60
  reserves.repeat_minutes: 60
  planning: {period_minutes: 60, horizon_hours: 38, real_time_minutes: 60, replan_minutes: 720}
  vpps.vpp.network: {flow: linear_ac}
  vpps.vpp.assets.battery: {kind: battery, name: battery, bus: 26, power_mw: 30, capacity_mwh: 8}
  vpps.vpp.assets.hub.carriers.hydrogen: {capacity_mwh: 386, sell_price: 90}  # 11,575 kg, at 3 a kg

discount_rate: 0.07
years: 20

components:
  battery:
    {capital: 28734000, yearly_cost: 300000, life_years: 20, without: {vpps.vpp.assets.battery.power_mw: 0}}
  electrolyser:
    {capital: 42000000, yearly_cost: 1620000, life_years: 20, without: {vpps.vpp.assets.hub.converters.electrolyser.rating_mw: 0}}
  turbine:
    {capital: 12500000, yearly_cost: 126000, life_years: 40, without: {vpps.vpp.assets.hub.converters.turbine.rating_mw: 0}}
  fuel_cell:
    {capital: 10545000, yearly_cost: 290000, life_years: 20, without: {vpps.vpp.assets.hub.converters.fuel_cell.rating_mw: 0}}
  store:
    {capital: 11945000, yearly_cost: 255000, life_years: 40, without: {vpps.vpp.assets.hub.carriers.hydrogen.capacity_mwh: 0}}

portfolios:
  case_1: [battery]
  case_2: [electrolyser, store]
  case_3: [electrolyser, store, fuel_cell]
  case_4: [electrolyser, store, turbine]
  case_5: [electrolyser, store, fuel_cell, turbine]
  case_6: [electrolyser, store, fuel_cell, turbine, battery]
  case_7: [electrolyser, store, fuel_cell, battery]

service_sets:
  D_2016: &all_2016
    prices.day_ahead: &energy_2016 [66.5, 57.6, 48.6, 46.1, 51.2, 70.4, 95.9, 89.5, 61.4, 38.4, 23.0, 15.4, 19.2, 30.7, 48.6, 74.2, 108.7, 179.1, 243.0, 191.9, 127.9, 95.9, 79.3, 71.6]
    reserves.products.raise_fast.upstream_price: 5.37
    reserves.products.raise_slow.upstream_price: 3.25
    reserves.products.raise_delayed.upstream_price: 3.09
    reserves.products.lower_fast.upstream_price: 0.45
    reserves.products.lower_slow.upstream_price: 0.23
    reserves.products.lower_delayed.upstream_price: 0.7
    vpps.vpp.services: &all
      - &response {kind: fast_frequency_response, providers: [hub, battery], pv_share: 0.33, yearly_fee: 1506000}
      - {kind: reactive_power, price: [-1, -1, -1, -1, -1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -1, -1]}
      - {kind: restart, provider: hub, power_mw: 10, yearly_fee: 103000}
  D_2017: &all_2017
    prices.day_ahead: &energy_2017 [86.9, 75.2, 63.5, 60.2, 66.9, 92.0, 125.4, 117.0, 80.3, 50.2, 30.1, 20.1, 25.1, 40.1, 63.5, 97.0, 142.1, 234.1, 317.7, 250.8, 167.2, 125.4, 103.7, 93.6]
    reserves.products.raise_fast.upstream_price: 12.67
    reserves.products.raise_slow.upstream_price: 5.89
    reserves.products.raise_delayed.upstream_price: 8.3
    reserves.products.lower_fast.upstream_price: 0.42
    reserves.products.lower_slow.upstream_price: 0.04
    reserves.products.lower_delayed.upstream_price: 0.23
    vpps.vpp.services: *all
  A_2016: {prices.day_ahead: *energy_2016, reserves: {}, vpps.vpp.services: []}
  B_2016: {<<: *all_2016, vpps.vpp.services: []}
  C_2016: {<<: *all_2016, vpps.vpp.services: [*response]}
  D_cheap_hydrogen_2016: {<<: *all_2016, vpps.vpp.assets.hub.carriers.hydrogen.sell_price: 60}  # 2 a kg
  D_half_of_pv_2016: {<<: *all_2016, vpps.vpp.services.0.pv_share: 0.5}
  A_2017: {prices.day_ahead: *energy_2017, reserves: {}, vpps.vpp.services: []}
  B_2017: {<<: *all_2017, vpps.vpp.services: []}
  C_2017: {<<: *all_2017, vpps.vpp.services: [*response]}
  D_cheap_hydrogen_2017: {<<: *all_2017, vpps.vpp.assets.hub.carriers.hydrogen.sell_price: 60}  # 2 a kg
  D_half_of_pv_2017: {<<: *all_2017, vpps.vpp.services.0.pv_share: 0.5}
  D_2013:
    prices.day_ahead: [59.2, 51.2, 43.2, 41.0, 45.5, 62.6, 85.3, 79.6, 54.6, 34.1, 20.5, 13.7, 17.1, 27.3, 43.2, 66.0, 96.7, 159.3, 216.2, 170.7, 113.8, 85.3, 70.5, 63.7]
    reserves.products.raise_fast.upstream_price: 0.93
    reserves.products.raise_slow.upstream_price: 0.61
    reserves.products.raise_delayed.upstream_price: 1.11
    reserves.products.lower_fast.upstream_price: 1.43
    reserves.products.lower_slow.upstream_price: 3.43
    reserves.products.lower_delayed.upstream_price: 0.94
    vpps.vpp.services: *all
  D_2014:
    prices.day_ahead: [39.7, 34.4, 29.0, 27.5, 30.6, 42.0, 57.3, 53.5, 36.7, 22.9, 13.8, 9.2, 11.5, 18.3, 29.0, 44.3, 64.9, 107.0, 145.2, 114.6, 76.4, 57.3, 47.4, 42.8]
    reserves.products.raise_fast.upstream_price: 1.42
    reserves.products.raise_slow.upstream_price: 0.88
    reserves.products.raise_delayed.upstream_price: 1.67
    reserves.products.lower_fast.upstream_price: 0.43
    reserves.products.lower_slow.upstream_price: 0.38
    reserves.products.lower_delayed.upstream_price: 0.99
    vpps.vpp.services: *all
  D_2015:
    prices.day_ahead: [40.9, 35.4, 29.9, 28.3, 31.5, 43.3, 59.0, 55.1, 37.8, 23.6, 14.2, 9.4, 11.8, 18.9, 29.9, 45.6, 66.9, 110.2, 149.5, 118.0, 78.7, 59.0, 48.8, 44.1]
    reserves.products.raise_fast.upstream_price: 2.28
    reserves.products.raise_slow.upstream_price: 1.94
    reserves.products.raise_delayed.upstream_price: 2.61
    reserves.products.lower_fast.upstream_price: 1.85
    reserves.products.lower_slow.upstream_price: 1.73
    reserves.products.lower_delayed.upstream_price: 2.07
    vpps.vpp.services: *all
  D_2018:
    prices.day_ahead: [82.4, 71.4, 60.3, 57.1, 63.4, 87.2, 118.9, 111.0, 76.1, 47.6, 28.5, 19.0, 23.8, 38.1, 60.3, 92.0, 134.8, 222.0, 301.3, 237.8, 158.6, 118.9, 98.3, 88.8]
    reserves.products.raise_fast.upstream_price: 11.38
    reserves.products.raise_slow.upstream_price: 8.06
    reserves.products.raise_delayed.upstream_price: 15.74
    reserves.products.lower_fast.upstream_price: 0.19
    reserves.products.lower_slow.upstream_price: 0.41
    reserves.products.lower_delayed.upstream_price: 0.47
    vpps.vpp.services: *all
  D_2019:
    prices.day_ahead: [81.7, 70.7, 59.7, 56.5, 62.8, 86.4, 117.8, 109.9, 75.4, 47.1, 28.3, 18.8, 23.6, 37.7, 59.7, 91.1, 133.5, 219.8, 298.4, 235.5, 157.0, 117.8, 97.4, 87.9]
    reserves.products.raise_fast.upstream_price: 9.87
    reserves.products.raise_slow.upstream_price: 6.84
    reserves.products.raise_delayed.upstream_price: 2.67
    reserves.products.lower_fast.upstream_price: 9.64
    reserves.products.lower_slow.upstream_price: 12.56
    reserves.products.lower_delayed.upstream_price: 1.53
    vpps.vpp.services: *all
  D_2020:
    prices.day_ahead: [35.9, 31.1, 26.2, 24.9, 27.6, 38.0, 51.8, 48.3, 33.1, 20.7, 12.4, 8.3, 10.4, 16.6, 26.2, 40.0, 58.7, 96.6, 131.2, 103.5, 69.0, 51.8, 42.8, 38.7]
    reserves.products.raise_fast.upstream_price: 24.99
    reserves.products.raise_slow.upstream_price: 20.75
    reserves.products.raise_delayed.upstream_price: 12.59
    reserves.products.lower_fast.upstream_price: 8.75
    reserves.products.lower_slow.upstream_price: 15.52
    reserves.products.lower_delayed.upstream_price: 16.87
    vpps.vpp.services: *all
