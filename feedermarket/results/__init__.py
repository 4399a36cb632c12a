"""A run's folder: its tables, its metrics and its report."""
