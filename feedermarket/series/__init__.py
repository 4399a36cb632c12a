"""The time grid, and the prices, profiles and forecasts that live on it."""
