# After the Iberian market of Oladimeji and others (2022): hourly products, and seven intraday auctions. Two cover the
# whole day and five a receding part of it. The last shares its gate with the next day's first, so that gate trades from
# 21:00 on the evening before.
sessions:
  - {name: day_ahead, market: day_ahead, gate: "12:00", product_minutes: 60}
  - {name: idm1, market: intraday, gate: "18:45", product_minutes: 60}
  - {name: idm2, market: intraday, gate: "21:45", product_minutes: 60}
  - {name: idm3, market: intraday, gate: "01:45", days_ahead: 0, delivery_from: "04:00", product_minutes: 60}
  - {name: idm4, market: intraday, gate: "04:45", days_ahead: 0, delivery_from: "07:00", product_minutes: 60}
  - {name: idm5, market: intraday, gate: "08:45", days_ahead: 0, delivery_from: "11:00", product_minutes: 60}
  - {name: idm6, market: intraday, gate: "12:45", days_ahead: 0, delivery_from: "15:00", product_minutes: 60}
  - {name: idm7, market: intraday, gate: "18:45", days_ahead: 0, delivery_from: "21:00", product_minutes: 60}
settlement_minutes: 60
