# After Australia's National Electricity Market: no forward auction, and a price every five minutes.
# The limits leave room for the TSO's spread around upstream prices from -1,000 to about 20,000.
sessions: []
settlement_minutes: 5
price_floor: -1100
price_cap: 22000
