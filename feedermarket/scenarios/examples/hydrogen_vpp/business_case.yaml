# The costs and lives are those of Naughton (2022), Table 6.2, in Australian dollars. The days are stand-ins.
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
  battery: [battery]
  electrolyser: [electrolyser, store]
  everything: [electrolyser, store, fuel_cell, turbine, battery]

service_sets:
  energy:
    reserves: {}
    vpps.vpp.services: []
  all:
    vpps.vpp.services:
      - {kind: fast_frequency_response, providers: [hub, battery], pv_share: 0.33, yearly_fee: 1506000}
      - {kind: reactive_power, price: [-1, -1, -1, -1, -1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -1, -1]}
      - {kind: restart, provider: hub, power_mw: 10, yearly_fee: 103000}

periods:
  - {start: 2020-01-31, weight: 2}
  - start: 2020-07-15
    weight: 1
    set:
      profiles.sun.series: [0, 0, 0, 0, 0.15, 0.4, 0.5, 0.35, 0.08, 0, 0, 0]
      prices.day_ahead: [60, 50, 55, 110, 85, 60, 55, 70, 150, 210, 120, 75]
