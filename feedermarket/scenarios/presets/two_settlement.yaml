# After the North American markets: one hourly day-ahead auction, and the difference settled every five minutes.
sessions:
  - {name: day_ahead, market: day_ahead, gate: "11:00", product_minutes: 60}
settlement_minutes: 5
