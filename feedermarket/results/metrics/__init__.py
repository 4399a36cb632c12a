"""Groups of metrics. Each reads large tables a day at a time."""
