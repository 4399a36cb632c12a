"""What known publishers leave unsaid in their files, and the layouts that only they use.

The tests read these as their publishers issued them:

- SMARD, in German or English. Times are in Europe/Berlin.
- ENTSO-E's CSV. The zone is in the header.
- OMIE, with one row for each period or with periods across. `column` is `ES` or `PT`. Periods count from midnight in
  Madrid, and an intraday file may start on the evening before.
- AEMO's price-and-demand files and C/I/D reports. Times are in UTC+10 all year, and mark ends. Only rows with
  `INTERVENTION` 0 count, unless `where` says otherwise.
- Energinet. The UTC column is used.

These were tested only on files made up in their layouts:

- PJM Data Miner. The UTC column is used, and only rows with `row_is_current` count.
- regelleistung.net, with products such as `POS_00_04`. `where` takes `direction`. A price per MW is for the whole
  product, so a scenario needs `unit: EUR/MW`, which divides it by the product's hours.
- JEPX, in yen per kWh and in Asia/Tokyo. It needs `encoding: cp932`.
- ERCOT, MISO and EPEX, and the meters of Fluvius, ESB Networks and Low Carbon London. They are read as any other file,
  so set `timezone`.

Ausgrid's solar homes were tested as a third party reshaped them. They need `timezone` and `unit: kW`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from feedermarket.core.errors import InputError
from feedermarket.series.io.channels import CHANNEL, UNIT, VALUE
from feedermarket.series.io.layout import AbsentError, find_column, find_table, listed
from feedermarket.series.io.nem12 import is_nem12, nem12_sheet
from feedermarket.series.io.numbers import DecimalMark
from feedermarket.series.io.sheets import Sheet
from feedermarket.series.io.stamps import DAY_S, DateOrder, is_stamp, parse_stamps
from feedermarket.series.io.tables import Table, column_key
from feedermarket.series.io.units import unit_in
from feedermarket.series.io.zones import label


@dataclass(frozen=True)
class Publisher:
    name: str
    zone: str | None = None
    time_columns: tuple[str, ...] = ()
    marks_end: bool = False
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    """This and `date_order` only settle a doubt, since a spreadsheet may have saved the file again."""
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The rows that count, in files that have these columns."""
    unit: str = ""
    """Of its prices."""
    converts: bool = False
    """Whether its format fixes what power and energy mean, so that they become MW without being asked."""
    prices_products: bool = False
    """Whether a price per MW is for a whole product, not for an hour."""


UNKNOWN = Publisher("not recognized")
_AEMO = Publisher(
    "AEMO",
    "UTC+10",
    ("settlementdate", "interval_datetime", "datetime"),
    marks_end=True,
    decimal=".",
    where={"intervention": ("0",)},
    unit="AUD/MWh",
)
_OMIE = Publisher("OMIE", "Europe/Madrid", time_columns=("start",), decimal=",", unit="EUR/MWh")
_PJM = Publisher(
    "PJM Data Miner",
    time_columns=("datetime_beginning_utc", "datetime_beginning_ept"),
    date_order="month_first",
    decimal=".",
    where={"row_is_current": ("true", "1")},
    unit="USD/MWh",
)
_FORMATS = {
    publisher.name: publisher
    for publisher in (
        Publisher("NEM12", "UTC+10", ("start",), decimal=".", converts=True),
        Publisher("Green Button", "UTC", ("start",), decimal=".", converts=True),
        Publisher("ENTSO-E", "UTC", ("start",), decimal=".", converts=True),
    )
}
_OMIE_EUROS_FROM = date(2010, 6, 1)


def split_reports(sheet: Sheet) -> list[Sheet]:
    """An AEMO report holds several tables. A row is a comment (C), a header (I) or data (D)."""
    if not any(row[0].upper() == "I" and len(row) > 4 for row in sheet.rows[:5]):
        return [sheet]
    tables: dict[str, list[int]] = {}
    for index, row in enumerate(sheet.rows):
        name = "_".join(filter(None, row[1:4])).upper()
        if row[0].upper() == "I" and name not in tables:
            tables[name] = [index]
        elif row[0].upper() == "D":
            if name not in tables:
                raise sheet.error(index, "is a row of data with no header row (I) before it")
            tables[name].append(index)
    parts = {name: sheet.keep(rows) for name, rows in tables.items() if len(rows) > 1}
    return [replace(part, name=name, rows=[["AEMO", *row[4:]] for row in part.rows]) for name, part in parts.items()]


def recognize(sheet: Sheet, column: str | None) -> tuple[Table, Publisher]:
    if is_nem12(sheet):
        sheet = nem12_sheet(sheet)
    if sheet.format:
        return _channel(sheet, column), _FORMATS[sheet.format]
    if sheet.rows[0][0] == "AEMO" == sheet.rows[-1][0]:
        body = sheet.keep(range(1, len(sheet.rows)))
        body.check_width(len(sheet.rows[0]))
        return Table(sheet.rows[0], body), _AEMO
    for index, row in enumerate(sheet.rows[:10]):
        if re.fullmatch(r"MARGINALP[DI]BC(PT)?", row[0].upper()):
            return _omie_list(sheet.keep(range(index + 1, len(sheet.rows))))
        if re.match(r"OM(IE|EL) - Mercado", row[0], re.IGNORECASE) and len(sheet.rows) > index + 2:
            return _omie_across(sheet.keep(range(index, len(sheet.rows)))), _OMIE
    table = find_table(sheet)
    return table, _by_header(table.header)


def _channel(sheet: Sheet, wanted: str | None) -> Table:
    """One channel's rows, with the values under the channel's name."""
    header, body = list(sheet.rows[0]), sheet.keep(range(1, len(sheet.rows)))
    names = sorted(set(body.column(CHANNEL)))
    if wanted is None and len(names) > 1:
        raise InputError(f"{sheet.origin}: choose a channel with `column` (--column): {listed(names)}")
    header[VALUE] = name = names[0 if wanted is None else find_column(Table(names, body), wanted)]
    body = body.keep(row for row, cell in enumerate(body.column(CHANNEL)) if cell == name)
    for unit in sorted(set(body.column(UNIT))):
        if unit_in(unit) is None:
            raise AbsentError(f"{sheet.origin}: channel {name} is in '{unit}', which is not active power or energy")
    return Table(header, body)


def _by_header(header: list[str]) -> Publisher:
    keys, text = [column_key(name) for name in header], " ".join(header).casefold()
    if "settlementdate" in keys and {"region", "regionid", "duid"} & set(keys) and "settlementperiod" not in keys:
        return _AEMO
    if set(_PJM.time_columns) & set(keys):
        return _PJM
    danish = [key for key in keys if re.fullmatch(r"(hour|time|minutes_?\d+)_?(utc|dk)", key)]
    if any(key.endswith("dk") for key in danish) or (danish and "pricearea" in keys):
        danish.sort(key=lambda key: key.endswith("dk"))
        return Publisher("Energinet", "Europe/Copenhagen", tuple(danish), decimal=",", unit="per MWh")
    if any(key.startswith("mtu") for key in keys) or "bzn|" in text:
        return Publisher("ENTSO-E", date_order="day_first", decimal=".")
    german = "[" in text and ({"datum_von", "datum_bis"} <= set(keys) or {"datum", "anfang", "ende"} <= set(keys))
    if german or re.search(r"\] (originalaufl|berechnete aufl)", text):
        return Publisher("SMARD", "Europe/Berlin", decimal=",")
    if re.search(r"\] (original|calculated) resolutions", text):
        return Publisher("SMARD", "Europe/Berlin", decimal=".")
    if {"date_from", "date_to", "direction"} <= set(keys):
        return Publisher("regelleistung.net", "Europe/Berlin", decimal=",", prices_products=True)
    if {"受渡日", "時刻コード"} <= set(keys):
        return Publisher("JEPX", "Asia/Tokyo", decimal=".")
    return UNKNOWN


def _omie_list(sheet: Sheet) -> tuple[Table, Publisher]:
    """Year; month; day; period; Portugal; Spain."""
    body = sheet.keep(index for index, row in enumerate(sheet.rows) if row[0][:1].isdigit())
    body.check_width(6)
    periods, last = [], dict[date, int]()
    for index, row in enumerate(body.rows):
        try:
            year, month, day, period = (int(re.sub(r"[.,]0+$", "", cell)) for cell in row[:4])
            periods.append((when := date(year, month, day), period))
        except ValueError:
            raise body.error(index, "does not begin with a year, a month, a day and a period") from None
        last[when] = max(last.get(when, 0), period)
    rows = [
        [*_omie_period(body, index, day, period, last[day]), *body.rows[index][4:]]
        for index, (day, period) in enumerate(periods)
    ]
    old = any(day < _OMIE_EUROS_FROM for day in last)
    publisher = replace(
        _OMIE, decimal=".", unit="not stated, and OMIE used ct/kWh before June 2010" if old else _OMIE.unit
    )
    return Table(["start", "end", "PT", "ES"], replace(body, rows=rows)), publisher


def _omie_across(sheet: Sheet) -> Table:
    """A title with the day, a row of periods, and a row a quantity. Periods before a 1 are the evening before."""
    first = next((index for index, row in enumerate(sheet.rows) if not row[0]), 1)
    days = [cell for row in sheet.rows[:first] for cell in row if is_stamp(cell)]
    sheet = sheet.keep([0, *range(first, len(sheet.rows))])
    labels = [re.fullmatch(r"H(\d+)Q([1-4])|(\d+)", cell.upper()) for cell in sheet.rows[1][1:]]
    periods = [int(found[3] or 4 * (int(found[1]) - 1) + int(found[2])) for found in labels if found]
    if not days or not periods or len(periods) < len(labels):
        raise sheet.error(0, "an OMIE file needs its day in the title, and then a row of periods")
    day = date(1970, 1, 1) + timedelta(int(parse_stamps(sheet, days[-1:], None, "day_first").wall_s[0]) // DAY_S)
    evening = next((index for index in range(1, len(periods)) if periods[index] < periods[index - 1]), 0)
    quantities = sheet.keep(range(2, len(sheet.rows)))
    quantities.check_width(len(periods) + 1)
    rows = [
        [
            *_omie_period(sheet, 1, day, period if index >= evening else index - evening + 1, max(periods)),
            *quantities.column(index + 1),
        ]
        for index, period in enumerate(periods)
    ]
    names = [_omie_name(name) for name in quantities.column(0)]
    return Table(["start", "end", *names], replace(sheet, rows=rows, lines=[sheet.lines[1]] * len(rows)))


def _omie_name(name: str) -> str:
    if not name.casefold().startswith("precio marginal"):
        return name
    return " ".join(["PT" if "portugu" in name.casefold() else "ES", *re.findall(r"\(.*\)", name)])


def _omie_period(sheet: Sheet, row: int, day: date, period: int, last_period: int) -> list[str]:
    """Periods count elapsed time from midnight in Madrid, for Portugal too."""
    midnight_s, next_s = (
        datetime.combine(day + timedelta(days), time(), ZoneInfo("Europe/Madrid")).timestamp() for days in (0, 1)
    )
    length_s = 900 if last_period > 25 or day >= date(2025, 10, 1) else 3600
    if midnight_s + period * length_s > next_s:
        raise sheet.error(row, f"{day} has no period {period}")
    return [label(midnight_s + (period - 1) * length_s), label(midnight_s + period * length_s)]
