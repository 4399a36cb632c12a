"""Until its last importer has moved to `taps`."""

from feedermarket.grid.taps import tap_changers

__all__ = ["tap_changers"]
