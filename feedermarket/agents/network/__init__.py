"""What the regimes of network access share."""
