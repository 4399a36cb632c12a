"""The largest inputs that are accepted. Each is far above real use, and stops a mistake from exhausting the machine."""

from feedermarket.core.errors import InputError

FILE_BYTES = 500_000_000
"""Bytes in a file."""
UNPACKED_BYTES = 1_000_000_000
"""Bytes in an archive, once unpacked. Archives may be nested three deep."""
ARCHIVE_MEMBERS = 10_000
"""Files in an archive."""
TABLE_ROWS = 5_000_000
"""Rows in a table or an order book, and elements in an XML file."""
TABLE_CELLS = 50_000_000
"""Cells in a table."""
YAML_BYTES = 50_000_000
"""Bytes in a scenario."""
YAML_DEPTH = 50
"""Levels in a YAML or XML file."""
YAML_VALUES = 2_000_000
"""Values in a YAML file, counted with every alias written out."""
AGENTS = 10_000
"""VPPs and members."""
ASSETS = 50_000
"""Assets."""
VEHICLES = 200_000
"""Vehicles."""
HOMES = 200_000
"""Homes."""


def refuse_above(limit: int, amount: int, origin: object, noun: str) -> None:
    if amount > limit:
        raise InputError(f"{origin}: has more than {limit:,} {noun}, which is the limit")
