"""Orders, auctions, reserves, the ledger and incentive schemes. They know nothing of agents or the network."""
