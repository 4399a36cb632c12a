"""Orders, auctions, reserve products and tariffs. They know nothing of agents or the network."""
