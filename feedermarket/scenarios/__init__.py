"""Scenarios: their schema, their loading, and the bundled examples and market presets."""
