"""One file a device: its settings, its constraints and its physics."""
