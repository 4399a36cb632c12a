"""Order, link and storage files, as the tables that `clear_book` takes.

Names keep their letter case. `NA`, `-` and the like name no `group`, and no `parent` unless an order has that id.
"""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from feedermarket.core.errors import InputError, RunWarning
from feedermarket.markets.book_checks import (
    LINK_COLUMNS,
    NUMBER_COLUMNS,
    OPTIONAL_ORDER_COLUMNS,
    ORDER_COLUMNS,
    STORAGE_COLUMNS,
)
from feedermarket.markets.book_storage import OPTIONAL_STORAGE_COLUMNS
from feedermarket.series.io.numbers import DecimalMark, is_missing
from feedermarket.series.io.tables import Table, read_table

_DECIMAL_OPTION = "--decimal"
_BLOCK_COLUMNS = ("min_ratio", "parent", "group")


def read_orders(path: str | Path, decimal: DecimalMark | None = None) -> pd.DataFrame:
    table = read_table(path, ORDER_COLUMNS, OPTIONAL_ORDER_COLUMNS, decimal=decimal, decimal_setting=_DECIMAL_OPTION)
    try:
        orders = _frame(table, (*ORDER_COLUMNS, *OPTIONAL_ORDER_COLUMNS))
    except InputError as error:
        ids = dict(zip(table.lines.tolist(), table.text("id"), strict=True))

        def with_id(place: re.Match[str]) -> str:
            return f"{place[0]}order '{ids[int(place[1])]}': " if int(place[1]) in ids else place[0]

        raise InputError(*(re.sub(r", line (\d+): ", with_id, text, count=1) for text in error.problems)) from None
    # R and spreadsheets write NA or - for an empty cell, which would put all such orders in one exclusive group.
    for name, real_names in (("group", set()), ("parent", set(orders.id))):
        absent = [cell for cell in set(orders[name]) - real_names if is_missing(cell)]
        orders.loc[orders[name].isin(absent), name] = ""
    repeated = orders.id[orders.id.duplicated() & (orders.id != "")].unique()
    if len(repeated) and not any(map(table.has, _BLOCK_COLUMNS)):
        warnings.warn(
            f"{table.origin}: rows that share an id, such as '{repeated[0]}', are read as one block, accepted in "
            "one ratio in all its periods; give plain orders an id each, or confirm with a column `min_ratio`",
            RunWarning,
            stacklevel=2,
        )
    return orders


def read_links(path: str | Path, decimal: DecimalMark | None = None) -> pd.DataFrame:
    return _frame(read_table(path, LINK_COLUMNS, decimal=decimal, decimal_setting=_DECIMAL_OPTION), LINK_COLUMNS)


def read_storage(path: str | Path, decimal: DecimalMark | None = None) -> pd.DataFrame:
    columns = STORAGE_COLUMNS, OPTIONAL_STORAGE_COLUMNS
    return _frame(read_table(path, *columns, decimal=decimal, decimal_setting=_DECIMAL_OPTION), sum(columns, ()))


def _frame(table: Table, columns: Sequence[str]) -> pd.DataFrame:
    cells = {name: table.numbers(name) if name in NUMBER_COLUMNS else table.text(name) for name in columns}
    frame = pd.DataFrame(cells, index=table.lines)
    frame.attrs["origin"] = table.origin
    return frame
