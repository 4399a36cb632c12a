"""Pieces that every layer uses: errors, settings, registries, arrays and the record of a run."""
