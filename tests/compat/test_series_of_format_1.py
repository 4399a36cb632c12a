"""Files that 0.2.0 read as their user meant, and that format 2 asks about."""

from datetime import datetime

import pytest

import feedermarket as fm

NOON_S = datetime.fromisoformat("2025-06-17T12:00Z").timestamp()


def scenario(folder, text, series, version, peak_mw=0.002):
    header, cells = text
    rows = (f"2025-06-{16 + n // 48}T{n % 48 // 2:02}:{n % 2 * 30:02}Z,0.5{cells}" for n in range(144))
    (path := folder / "home.csv").write_text("\n".join([header, *rows]))
    load = {"kind": "load", "name": "home", "bus": 1, "peak_mw": peak_mw, "profile": "home"}
    return {
        "format": version,
        "start": "2025-06-17",
        "network": {"source": "pandapower:case33bw"},
        "profiles": {"home": {"series": {"file": str(path), **series} if series else str(path)}},
        "vpps": [{"name": "v", "assets": [load]}],
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "series", "expected"),
    [
        (("Installed capacity (kW),1\ntime,output", ""), {}, 0.5),
        (("time,value,Read Type", ",Import (kW)"), {"scale": 0.001}, 0.0005),
        (("time,KWH/hh", ""), {"scale": 0.002}, 0.001),
        (("time,load_mw", ""), {"unit": "kW"}, 0.0005),
        (("time,kWh", ""), {"unit": "kW", "normalize": True}, 1),
        (("time,price,Type", ",ct/kWh"), {"scale": 10}, 5),
        (("Time (converted to UTC),value", ""), {"stamps": "start"}, 0.5),
    ],
    ids=range(7),
)
def test_the_settings_of_format_1_overrule_the_file_with_a_warning(tmp_path, text, series, expected):
    loaded, warnings = fm.load(scenario(tmp_path, text, series, 1)), []
    assert fm.load(loaded, {"format": 2}).profiles == loaded.profiles
    values = loaded.profiles["home"].series.read(warnings.append)
    assert values.values == pytest.approx(expected)
    assert values.start_s[72] == NOON_S and len(warnings) == 1


def test_kilowatts_are_never_taken_for_megawatts_and_format_2_always_asks(tmp_path):
    for version, peak_mw in ((1, 1), (2, 0.002)):
        with pytest.raises(fm.InputError, match="set `unit: kW`"):
            fm.load(scenario(tmp_path, ("time,value,Read Type", ",Import (kW)"), {}, version, peak_mw))
