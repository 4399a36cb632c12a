import csv
import io
import zipfile
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from cases import published, write_series
from forms import FORMS
from hypothesis import given, settings
from hypothesis import strategies as st

from feedermarket import InputError
from feedermarket.series.io.options import SeriesOptions
from feedermarket.series.io.reading import read_series
from feedermarket.series.io.units import unit_in
from feedermarket.series.io.zones import label
from feedermarket.series.source import SeriesSource
from feedermarket.series.timegrid import TimeGrid

DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%b %d, %Y", "%d-%b-%y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]
LAYOUTS = ["stamp", "offset", "two columns", "range", "clock range", "start and end", "end", "period"]
LAYOUTS += ["hour and part", "zone column", "UTC in a glued name"]
DAYS = [
    *(("Europe/Berlin", day) for day in ("2024-03-30", "2024-10-26", "2024-06-19")),
    *(("America/New_York", day) for day in ("2006-10-28", "2024-01-30")),
    ("Australia/Adelaide", "2006-10-28"),
]


def time_cells(layout, start, end, day, clock):
    stamp = f"{day} {clock}"
    return {
        "stamp": {"time": f"{start:{stamp}}"},
        "offset": {"time": f"{start:{stamp}%z}"},
        "two columns": {"date": f"{start:{day}}", "time": f"{start:{clock}}"},
        "range": {"interval": f"{start:{stamp}} - {end:{stamp}}"},
        "clock range": {"date": f"{start:{day}}", "time": f"{start:{clock}} - {end:{clock}}"},
        "start and end": {"from": f"{start:{stamp}}", "to": f"{end:{stamp}}"},
        "end": {"interval ending": f"{end:{stamp}}"},
        "hour and part": {"date": f"{start:{day}}", "hour ending": start.hour + 1}
        | ({"interval": start.minute // 30 + 1} if end - start < pd.Timedelta(hours=1) else {}),
        "zone column": {"datum": f"{start:{day}}", "von": f"{start:{clock}}", "zeitzone": f"UTC{start:%z}"},
        "UTC in a glued name": {"intervalendtime_gmt": f"{end.tz_convert('UTC'):{stamp}}"},
        "period": {"date": f"{start:{day}}", "period": (start - start.normalize()) // (end - start) + 1},
    }[layout]


@pytest.mark.slow
@settings(max_examples=120)
@given(FORMS, *map(st.sampled_from, (DATES, CLOCKS, LAYOUTS, DAYS, [60, 30], [1, -1])), st.integers(0, 99))
def test_a_series_reads_the_same_in_every_form(tmp_path_factory, form, day, clock, layout, days, minutes, way, seed):
    zone, first = days
    edges = pd.date_range(first, pd.Timestamp(first) + pd.Timedelta(days=2), freq=f"{minutes}min", tz=zone)
    cents = np.random.default_rng(seed).integers(-200_000, 2_000_000, len(edges) - 1)
    times = [time_cells(layout, start, end, day, clock) for start, end in pairwise(edges)]
    rows = [[*cells.values(), form.number(value)] for cells, value in zip(times, cents, strict=True)]
    path = form.save(tmp_path_factory.getbasetemp() / "any", [*times[0], "price"], rows[::way])
    series = read_series(path, SeriesOptions(timezone=None if layout == "offset" else zone)).series
    assert series.values.tolist() == (cents / 100).tolist()
    assert [*series.start_s, series.end_s[-1]] == edges.as_unit("s").asi8.tolist()
    assert not series.gaps()


@pytest.mark.parametrize(
    ("file", "column", "where", "count", "first", "last", "first_value", "mean"),
    [
        ("smard_day_ahead_2024.csv", "Deutschland/Luxemburg", "",
         8784, "2023-12-31T23:00", "2024-12-31T22:00", 0.1, 78.512),
        ("smard_imbalance_2023_2025.csv", "Price", "", 76152, "2022-12-31T23:00", "2025-03-04T19:30", 185.56, 93.1175),
        ("entsoe_de_2024.csv", "", "", 6647, "2023-12-31T23:00", "2024-10-03T21:00", 0.1, 70.4951),
        ("PRICE_AND_DEMAND_202402_VIC1.csv", "RRP", "", 8352, "2024-01-31T14:00", "2024-02-29T13:55", 49.97, 82.9421),
        ("PUBLIC_DVD_DISPATCHPRICE_202001010000.zip", "RRP", "REGIONID=SA1",
         1440, "2019-12-31T14:00", "2020-01-31T13:55", 68.0, 251.5145),
        ("PUBLIC_DVD_DISPATCHPRICE_202001010000.zip", "RAISE6SECRRP", "REGIONID=SA1",
         1440, "2019-12-31T14:00", "2020-01-31T13:55", 1.74, 359.8931),
        ("Elspotprices.csv", "SpotPriceEUR", "", 1681, "2024-08-28T22:00", "2024-11-06T22:00", 10.07, 76.9117),
        ("marginalpdbc_20241027.1", "ES", "", 25, "2024-10-26T22:00", "2024-10-27T22:00", 87.71, 77.6732),
        ("marginalpdbc_20250330.1", "ES", "", 23, "2025-03-29T23:00", "2025-03-30T21:00", 3.6, 3.0278),
        ("marginalpdbc_20251001.1", "ES", "", 96, "2025-09-30T22:00", "2025-10-01T21:45", 105.1, 87.075),
        ("PrecioMD_OMIE_20200329.txt", "ES", "", 23, "2020-03-28T23:00", "2020-03-29T21:00", 27.13, 19.3722),
        ("PMD_20090102.txt", "ES", "", 24, "2009-01-01T23:00", "2009-01-02T22:00", 53.69, 53.1812),
    ],
)  # fmt: skip
def test_published_files(command, file, column, where, count, first, last, first_value, mean):
    options = [*(["--column", column] if column else []), *(["--where", where] if where else [])]
    code, output, _ = command("series", published(f"prices/{file}"), *options)
    rows = [row for row in csv.DictReader(io.StringIO(output)) if row["value"]]
    assert (code, len(rows), rows[0]["time"], rows[-1]["time"]) == (0, count, f"{first}:00Z", f"{last}:00Z")
    assert float(rows[0]["value"]) == first_value
    assert np.mean([float(row["value"]) for row in rows]) == pytest.approx(mean, abs=1e-4)


PJM = """datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,total_lmp_da,row_is_current
11/3/2024 5:00:00 AM,11/3/2024 1:00:00 AM,1,PJM-RTO,99,False
11/3/2024 5:00:00 AM,11/3/2024 1:00:00 AM,1,PJM-RTO,21,True
11/3/2024 5:00:00 AM,11/3/2024 1:00:00 AM,3,MID-ATL,31,True
11/3/2024 6:00:00 AM,11/3/2024 1:00:00 AM,1,PJM-RTO,22,True
"""
AEMO = """C,NEMP.WORLD,DISPATCHIS
I,DISPATCH,CASE,1,SETTLEMENTDATE,TOTALOBJECTIVE
D,DISPATCH,CASE,1,"2024/01/02 00:05:00",7
I,DISPATCH,PRICE,5,SETTLEMENTDATE,REGIONID,INTERVENTION,RRP
D,DISPATCH,PRICE,5,"2024/01/02 00:05:00",SA1,0,50
D,DISPATCH,PRICE,5,"2024/01/02 00:05:00",SA1,1,70
D,DISPATCH,PRICE,5,"2024/01/02 00:10:00",SA1,0,51
C,"END OF REPORT",8
"""
ENTSOE = """"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"
"26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET)","BZN|NL","1.5","",""
"26/10/2025 02:00:00 (CET) - 26/10/2025 02:15:00 (CET)","BZN|NL","2.5","",""
"""
OMIE_ACROSS = """OMIE - Mercado de electricidad;Emisión :01/01/2009 - 10:33;;02/01/2009;Precio (cent/kWh);

;24;1;
Precio marginal en el sistema español (Cent/kWh);  5,369;  4,800;
Precio marginal en el sistema portugués (Cent/kWh);  1,000;  2,000;
"""
UTC = {"timezone": "UTC"}
BERLIN = {"timezone": "Europe/Berlin"}


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            PJM,
            {"column": "total", "where": {"pnode_name": "pjm-rto"}},
            {"2024-11-03T05:00Z": 21, "2024-11-03T06:00Z": 22},
        ),
        (AEMO, {"column": "RRP", **BERLIN}, {"2024-01-01T14:00Z": 50, "2024-01-01T14:05Z": 51}),
        (ENTSOE, {}, {"2025-10-26T00:45Z": 1.5, "2025-10-26T01:00Z": 2.5}),
        (OMIE_ACROSS, {"column": "ES"}, {"2009-01-01T22:00Z": 53.69, "2009-01-01T23:00Z": 48}),
        ("MARGINALPDBC;\n2024;07;01;1;10.5;20.5;\n*", {"column": "PT"}, {"2024-06-30T22:00Z": 10.5}),
        (
            "HourUTC;HourDK;PriceArea;SpotPriceEUR\n2024-07-01 01:00;2024-07-01 03:00;DK1;1,234\n"
            "2024-07-01 00:00;2024-07-01 02:00;DK1;2,000",
            {"timezone": "Europe/Copenhagen"},
            {"2024-07-01T00:00Z": 2, "2024-07-01T01:00Z": 1.234},
        ),
        (
            "t,p\n,ct/kWh\n2024-01-01 00:00,1\n2024-01-01 01:00,2\nTotal,3",
            UTC,
            {"2024-01-01T00:00Z": 10, "2024-01-01T01:00Z": 20},
        ),
        ("2024-01-01T00:00-05:00,1\n2024-01-01T01:00-05:00,2", {}, {"2024-01-01T05:00Z": 1, "2024-01-01T06:00Z": 2}),
        (
            "t,p\n2024-01-01 00:00-01:00,1\n2024-01-01 01:00-02:00,2",
            UTC,
            {"2024-01-01T00:00Z": 1, "2024-01-01T01:00Z": 2},
        ),
        ("date,time,p\n2024-01-01,23:00,1\n,24:00,2\n", UTC, {"2024-01-01T22:00Z": 1, "2024-01-01T23:00Z": 2}),
        ("year,month,day,hour,p\n2024,1,2,0,1\n2024,1,2,1,2", UTC, {"2024-01-02T00:00Z": 1, "2024-01-02T01:00Z": 2}),
        ("Prices in EUR/kWh\nt,p\n2024-01-01,0.07", UTC, {"2024-01-01T00:00Z": 70}),
        ("timestamp,p\n1704067200,1\n1704070800,2", {}, {"2024-01-01T00:00Z": 1, "2024-01-01T01:00Z": 2}),
        ("Time (UTC+1),p\n45292,1\n45292.04167,2", {}, {"2023-12-31T23:00Z": 1, "2024-01-01T00:00Z": 2}),
        ("date,p\n2024-03-31,1\n2024-04-01,2", BERLIN, {"2024-03-30T23:00Z": 1, "2024-03-31T22:00Z": 2}),
        (
            "t,e\n2024-01-01T00:00Z,1\n2024-01-01T00:30Z,2",
            {"unit": "kWh"},
            {"2024-01-01T00:00Z": 0.002, "2024-01-01T00:30Z": 0.004},
        ),
        (
            "t,p\n2024-01-01T00:00Z,1\n2024-01-01T01:00Z,2\n2024-01-01T03:00Z,3",
            {},
            {"2024-01-01T00:00Z": 1, "2024-01-01T01:00Z": 2, "2024-01-01T02:00Z": None, "2024-01-01T03:00Z": 3},
        ),
    ],
)
def test_layouts_with_known_answers(read, text, options, expected):
    assert read(text, **options) == expected


@pytest.mark.parametrize(
    ("day", "hours"), [("2024-03-10", [1, 2, *range(4, 25)]), ("2024-11-03", [1, 2, *range(2, 25)])]
)
def test_hours_ending_that_follow_the_clock(read, day, hours):
    rows = "\n".join(f"{day},{hour},{index}" for index, hour in enumerate(hours))
    values = read(f"Date,Hour Ending,LMP\n{rows}", timezone="America/Chicago")
    assert list(values.values()) == list(range(len(hours)))


def test_half_hours_across_that_end_with_midnight(read):
    clocks = [f"{minutes // 60 % 24}:{minutes % 60:02}" for minutes in range(30, 1441, 30)]
    rows = [["date", *clocks], ["13/07/2011", *range(48)], ["14/07/2011", *range(48, 96)]]
    values = read("\n".join(",".join(map(str, row)) for row in rows), **UTC)
    assert (next(iter(values)), list(values.values())) == ("2011-07-13T00:00Z", list(range(96)))


def test_a_change_of_resolution_is_no_gap(read):
    times = pd.date_range("2025-09-30", periods=24, freq="h").append(
        pd.date_range("2025-10-01", periods=96, freq="15min")
    )
    assert list(read("t,p\n" + "\n".join(f"{time},1" for time in times), **UTC).values()) == [1] * 120


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,p\n01/02/2024 00:00,1\n02/02/2024 00:00,2", UTC, "line 2: .*`date_order`"),
        ("t,p\n24-01-15 00:00,1\n24-01-16 00:00,2", UTC, "`date_order`"),
        ("t,p\n2024-01-01 00:00,1\n2024-01-01 01:00,2", {}, "`timezone`"),
        ("t,a,b\n2024-01-01 00:00,1,2\n2024-01-01 01:00,2,3", UTC, "`column`.*'a', 'b'"),
        ("t,site,p\n2024-01-01 00:00,x,1\n2024-01-01 00:00,y,2", UTC, "--where site=x"),
        ("t,zone,p\n2024-01-01 00:00,x,1\n2024-01-01 01:00,y,2", UTC, "--where zone=x"),
        ("t,zone,p\n2024-01-01 00:00,x,1", {"where": {"zone": "z"}}, "no row has zone=z; it has 'x'"),
        ("t;p\n2024-01-01 00:00;1.234\n2024-01-01 01:00;2.000", UTC, "`decimal`"),
        ("a,b,p\n2024-01-01 00:00,2024-01-03 09:00,1\n2024-01-01 01:00,2024-01-03 12:00,1", UTC, "`time_column`"),
        ("date,hour,p\n2024-01-01,1,5\n2024-01-01,2,6", UTC, "`stamps`"),
        ("t,price_kwh\n2024-01-01 00:00,1", UTC, "names no currency; set `unit`"),
        ("t,p\n2024-01-01 01:00,1", UTC, "`interval_minutes`"),
        ("t,p\n2024-03-31 01:00,1\n2024-03-31 02:00,2", BERLIN, "line 3: .*does not exist.*UTC\\+1"),
        ("t,p\n2024-01-01 00:00,1\n2024-01-01 00:00,2", UTC, "line 3: .*also on line 2"),
        ("t,p\noops,1\n2024-01-01 01:00,2\n2024-01-01 02:00,2", UTC, "line 2: 'oops' is not a time"),
        ("t,p\n2024-02-28 00:00,1\n2024-02-29 00:00,2\n2024-02-30 00:00,2", UTC, "line 4: .*is not a time"),
        ("t,p\n2024-01-01 00:00,1\n2024-01-01 01:00,x", UTC, "line 3: .*not a number"),
        ("t,p\n2024-01-01 00:00,1,5\n2024-01-01 01:00,2,5", UTC, "line 2: has 3 fields"),
    ],
)
def test_what_cannot_be_decided_names_its_setting(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("name", "kind", "factor"),
    [
        *((name, "price", 1) for name in ("Preis [€/MWh]", "LMP ($/MWHr)", "price_eur_per_mwh", "price_mwh", "EUR/MW")),
        *((name, "price", 10) for name in ("ct/kWh", "Pris (øre/kWh)", "p/kWh", "c€/kWh", "price_cents_per_kwh")),
        *(
            (name, "price", 1000)
            for name in ("EUR/kWh", "NOK_per_kWh", "Price per kWh (EUR)", "PriceEURkWh", "ZAR/kWh")
        ),
        ("load_kw", "power", 0.001),
        ("P (W)", "power", 1e-6),
        ("El_kWh", "energy", 0.001),
    ],
)
def test_units_in_names(name, kind, factor):
    assert (unit_in(name).kind, unit_in(name).factor) == (kind, factor)


def test_workbooks_parquet_and_archives_of_days(tmp_path):
    frame = pd.DataFrame({"price": np.arange(48) + 0.125}, pd.date_range("2024-01-01", periods=48, freq="h"))
    frame.tz_localize("UTC").tz_convert("Asia/Tokyo").to_parquet(tmp_path / "a")
    with pd.ExcelWriter(tmp_path / "b.xlsx") as book:
        pd.DataFrame({"Notes": ["Made up"]}).to_excel(book, sheet_name="About", index=False)
        frame.to_excel(book, sheet_name="Prices", startrow=2, startcol=1)
    with zipfile.ZipFile(tmp_path / "c", "w") as archive:
        archive.writestr("second.csv", frame[24:].to_csv())
        archive.writestr("first.csv", frame[:24].to_csv())
    for name in ("a", "b.xlsx", "c"):
        series = read_series(tmp_path / name, SeriesOptions(**UTC)).series
        assert (label(series.start_s[0]), series.values.tolist()) == ("2024-01-01T00:00Z", frame.price.tolist())
    with zipfile.ZipFile(tmp_path / "c", "a") as archive:
        archive.writestr("rival.csv", frame.to_csv())
    with pytest.raises(InputError, match="`sheet`"):
        read_series(tmp_path / "c", SeriesOptions(**UTC))


@pytest.mark.parametrize(
    ("fill", "expected"), [("previous", [29, 29]), ("linear", [30, 31]), ("previous_day", [6, 7]), (0, [0, 0])]
)
def test_a_gap_fails_the_run_unless_it_is_filled(fill, expected, tmp_path):
    path = write_series(tmp_path / "p.csv", "2024-01-01", [np.nan if n in (30, 31) else n for n in range(48)])
    grid, warnings = TimeGrid(date(2024, 1, 2), 1, step_minutes=60), []
    with pytest.raises(InputError, match=r"no values from 2024-01-02T06:00Z to 2024-01-02T08:00Z.*`fill`"):
        SeriesSource(file=path).sample(grid, warnings.append)
    values = SeriesSource(file=path, fill=fill).sample(grid, warnings.append)[-grid.first_step :]
    assert values[5:9].tolist() == [29, *expected, 32]
    assert "lacks 2 of 24 intervals" in warnings[0]


@given(st.sampled_from([1, 7, 15, 45, 60]), st.sampled_from([5, 10, 30, 60]), st.integers(0, 99))
@settings(max_examples=10)
def test_resampling_keeps_the_energy_of_a_meter_file(tmp_path_factory, minutes, step_minutes, seed):
    kwh = np.random.default_rng(seed).integers(0, 9, 2880 // minutes)
    path = write_series(tmp_path_factory.getbasetemp() / "meter.csv", "2023-12-25", kwh, minutes)
    grid = TimeGrid(date(2024, 1, 1), 1, step_minutes=step_minutes)
    power_mw = SeriesSource(file=path, unit="kWh", shift_days=7).sample(grid, print)[-grid.first_step :]
    whole, part = divmod(1440, minutes)
    expected_kwh = kwh[:whole].sum() + kwh[whole] * part / minutes
    assert 1000 * power_mw[: grid.steps].sum() * grid.step_hours == pytest.approx(expected_kwh)


def test_kilowatts_are_not_taken_for_megawatts_unasked(tmp_path):
    (tmp_path / "home.csv").write_text("time,load_kw\n2024-01-01T00:00Z,2\n2024-01-01T12:00Z,4")
    with pytest.raises(InputError, match="set `unit: kw`"):
        SeriesSource(file=tmp_path / "home.csv").read(print)
    for keys, expected in (({"unit": "kW"}, [0.002, 0.004]), ({"normalize": True, "scale": 3}, [1.5, 3])):
        assert SeriesSource(file=tmp_path / "home.csv", **keys).read(print).values.tolist() == expected


def test_parts_in_different_units_are_joined_only_where_they_were_converted(tmp_path):
    def archive(*names):
        with zipfile.ZipFile(tmp_path / "days.zip", "w") as file:
            for day, name in enumerate(names, 1):
                file.writestr(f"{day}.csv", f"time,{name}\n2025-03-0{day}T00:00Z,5\n2025-03-0{day}T01:00Z,5\n")
        return tmp_path / "days.zip"

    assert read_series(archive("price (EUR/MWh)", "price (ct/kWh)")).series.values.tolist() == [5, 5, 50, 50]
    with pytest.raises(InputError, match="different units"):
        read_series(archive("load (MW)", "load (kW)"))
