# After the coupled European auctions: day-ahead at noon, then three intraday auctions, all in quarter hours.
sessions:
  - {name: day_ahead, market: day_ahead, gate: "12:00", product_minutes: 15}
  - {name: ida1, market: intraday, gate: "15:00", product_minutes: 15}
  - {name: ida2, market: intraday, gate: "22:00", product_minutes: 15}
  - {name: ida3, market: intraday, gate: "10:00", days_ahead: 0, delivery_from: "12:00", product_minutes: 15}
settlement_minutes: 15
