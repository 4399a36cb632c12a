"""A circuit from an OpenDSS file. The engine works out each element's admittance, and is then let go.

- Sources, lines, transformers, capacitors and reactors are used as OpenDSS models them, with any phases, neutrals,
  deltas and centre taps. Any class not named here, such as `Isource` or `AutoTrans`, is refused by name.
- Loads follow their models 1 to 8 in `powerflow`, unless it is given `--constant-power`. Runs and `envelopes` take
  constant power.
- PV systems, generators and storage are the retailer's passive generation. Storage keeps its stated power. A PV system
  keeps its reactive limits and priorities, but `%PminNoVars` and `%PminkvarMax` are not applied, with a warning.
- A run follows the `yearly` or else the `daily` shape by the local clock. A year starts on 1 January, and a shorter
  shape on the first day. Without a shape, a load follows `rural` and a PV system `pv_1`.
- A `RegControl` moves its taps in every power flow, as in OpenDSS's static mode, starting from the file's taps.
- `CapControl` and `SwtControl` act once, at the file's own loads, with a warning.
- `InvControl`, `ExpControl`, `StorageController`, `GenDispatcher` and a source's shape are not applied, and `normhkva`,
  `vminnorm` and a reactor's `normamps` are not used as limits. Each gets a warning.
- A missing frequency or `normamps` is OpenDSS's 60 Hz or 400 A, with a warning.

A line's conductors are limited by `normamps`, and each phase of a winding by its share of the kVA at rated voltage. A
customer without voltage, such as one on a phase that its line lacks, is named before anything runs.
"""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.grid.io.opendss.devices import read_devices
from feedermarket.grid.io.opendss.engine import Engine
from feedermarket.grid.io.opendss.script import Script, read_script
from feedermarket.grid.io.opendss.syntax import quoted
from feedermarket.grid.unbalanced.circuit import (
    EARTH,
    NEGLIGIBLE_CHARGING,
    Circuit,
    Element,
    Regulator,
    Source,
    summarized,
)

_DEFAULT_AMPS = 400.0
_UNUSED_LIMITS = (("transformer", "normhkva"), ("xfmrcode", "normhkva"), ("reactor", "normamps"), ("load", "vminnorm"))
_OPEN_SIEMENS = 1e-9
_KM_PER_UNIT = {1: 1.609344, 2: 0.3048, 3: 1.0, 4: 1e-3, 5: 3.048e-4, 6: 2.54e-5, 7: 1e-5, 8: 1e-6}


def read_circuit(path: Path) -> Circuit:
    script = read_script(path)
    engine, notes = Engine(script, str(path)), [f"{place}: {note}" for place, note in script.notes]
    taps = _taps(engine)
    engine.settle_switching_controls(notes)
    for (name, winding), tap_pu in taps.items():
        _set_tap(engine, name, winding, tap_pu)
    engine.build()
    if not {"defaultbasefrequency", "basefrequency"} & set(script.options):
        notes.append(f"{path}: states no `DefaultBaseFrequency`, so OpenDSS's 60 Hz is used")

    levels = _voltage_levels(engine, script)
    highest_volts = float(np.abs(engine.circuit.YNodeVarray).max())
    elements = [
        *_lines(engine, script, highest_volts, notes),
        *(_transformer(engine) for _ in engine.each("transformer")),
        *(_two_ended(engine) for kind in ("capacitor", "reactor") for _ in engine.each(kind)),
    ]
    for kind, key in _UNUSED_LIMITS:
        if named := [name for name, stated in script.stated.items() if name.startswith(f"{kind}.") and key in stated]:
            notes.append(f"{path}: the `{key}` of {summarized(named)} is not used as a limit")
    devices = read_devices(engine, notes)
    sources = tuple(_source(engine, notes) for _ in engine.each("vsource"))
    for element in (*elements, *(source.element for source in sources)):
        if not np.isfinite(element.admittance).all():
            raise InputError(f"{path}: {element.name} has no finite impedance")
    if not any(np.abs(source.current_amps).max() > 0 for source in sources):
        raise InputError(f"{path}: has no source that gives a voltage")
    is_regulated = not script.options.get("controlmode", "").startswith("o")
    return Circuit(
        origin=str(path),
        bus_names=engine.bus_names,
        conductor_buses=engine.conductor_buses,
        conductor_phases=engine.conductor_phases,
        elements=tuple(elements),
        sources=sources,
        devices=devices,
        voltage_levels=levels,
        regulators=_regulators(engine, elements, notes) if is_regulated else (),
        coordinates=script.coordinates,
        notes=tuple(notes),
        files=tuple(dict.fromkeys(script.files)),
        script=script.text,
    )


def _two_ended(engine: Engine) -> Element:
    """A conductor that is open has no admittance between its ends."""
    element, count = engine.element(), engine.active.NumConductors
    pins, admittance = element.conductors.tolist(), element.admittance
    closed = [pin for pin in range(len(pins) - count) if abs(admittance[pin, pin + count]) > _OPEN_SIEMENS]
    return replace(element, paths=tuple((pins[pin], pins[pin + count]) for pin in closed))


def _source(engine: Engine, notes: list[str]) -> Source:
    element = _two_ended(engine)
    if any(engine.text(shape) for shape in ("daily", "yearly")):
        notes.append(f"{engine.origin}: {element.name} follows a shape, which is not applied; it keeps its `pu`")
    volts, amps = (np.asarray(values).view(complex) for values in (engine.active.Voltages, engine.active.Currents))
    return Source(element, element.admittance @ volts - amps)


def _lines(engine: Engine, script: Script, highest_volts: float, notes: list[str]) -> list[Element]:
    lines, unstated, unrated = [], [], []
    for _ in engine.each("line"):
        line, amps, count = _two_ended(engine), engine.active.NormalAmps, engine.active.NumConductors
        given_by = (line.name, "line.*", "linecode.*", f"linecode.{engine.text('linecode')}")
        has_wires = engine.text("geometry") or engine.text("spacing")
        if not amps > 0:
            unrated.append(line.name)
        elif amps == _DEFAULT_AMPS and not has_wires:
            unstated += [line.name] * all("normamps" not in script.stated.get(name, {}) for name in given_by)
        charging_siemens = np.abs(line.admittance[:count, :count] + line.admittance[:count, count:]).sum(1).max()
        ends = 2 if 2 * charging_siemens * highest_volts > NEGLIGIBLE_CHARGING * amps else 1
        ratings = dict.fromkeys(range(ends * count), amps) if amps > 0 else {}
        lines.append(
            replace(line, rated_amps=ratings, length_km=_length_km(engine), index=engine.circuit.Lines.idx - 1)
        )
    if unstated:
        notes.append(f"{engine.origin}: no `normamps` is stated for {summarized(unstated)}, so OpenDSS's 400 A is used")
    if unrated:
        notes.append(f"{engine.origin}: there is no rating for {summarized(unrated)}, so any current is allowed")
    return lines


def _length_km(engine: Engine) -> float:
    line = engine.circuit.Lines
    return 0.0 if line.IsSwitch else float(line.Length * _KM_PER_UNIT.get(int(line.Units), np.nan))


def _transformer(engine: Engine) -> Element:
    """Each phase of each winding may carry the current of its share of the kVA at the rated voltage."""
    element, transformer = engine.element(), engine.circuit.Transformers
    phases, count = engine.active.NumPhases, engine.active.NumConductors
    pins, closed, rated_amps = element.conductors.tolist(), [], dict[int, float]()
    for winding in range(transformer.NumWindings):
        transformer.Wdg, first = winding + 1, winding * count
        amps = 1e3 * transformer.kVA / phases / engine.leg_volts(transformer.kV, is_delta=False)
        is_reversed = phases == 1 and pins[first] == EARTH  # the second half of a centre-tapped winding
        rated_amps |= {first + phase + is_reversed: amps for phase in range(phases)}
        closed += [pins[first + pin] for pin in range(count) if not engine.active.IsOpen(winding + 1, pin + 1)]
    joined = [conductor for conductor in closed if conductor != EARTH]
    return replace(element, paths=tuple(pairwise(joined)), rated_amps=rated_amps, index=transformer.idx - 1)


def _voltage_levels(engine: Engine, script: Script) -> tuple[float, ...]:
    if "voltagebases" in script.options:
        return tuple((1e3 * np.asarray(engine.circuit.Settings.VoltageBases) / np.sqrt(3)).tolist())
    levels = {engine.leg_volts(engine.circuit.Vsources.BasekV, is_delta=False) for _ in engine.each("vsource")}
    for _ in engine.each("transformer"):
        transformer = engine.circuit.Transformers
        for winding in range(transformer.NumWindings):
            transformer.Wdg = winding + 1
            levels.add(engine.leg_volts(transformer.kV, is_delta=False))
    return tuple(sorted(levels))


def _taps(engine: Engine) -> dict[tuple[str, int], float]:
    """The file's taps, on the windings that regulators move."""
    controls, taps = engine.circuit.RegControls, {}
    for name, winding in [(controls.Transformer, controls.TapWinding) for _ in engine.each("regcontrol")]:
        taps[name, winding] = _winding(engine, name, winding).Tap
    return taps


def _winding(engine: Engine, name: str, winding: int) -> Any:
    transformer = engine.circuit.Transformers
    transformer.Name = name
    transformer.Wdg = winding
    return transformer


def _set_tap(engine: Engine, name: str, winding: int, tap_pu: float) -> None:
    if _winding(engine, name, winding).Tap != tap_pu:
        _winding(engine, name, winding).Tap = tap_pu


def _regulators(engine: Engine, elements: list[Element], notes: list[str]) -> tuple[Regulator, ...]:
    places = {element.name: place for place, element in enumerate(elements)}
    regulators: list[Regulator] = []
    names = "transformer winding tapwinding vreg band ptratio remoteptratio ctprim r x bus delay maxtapchange vlimit"
    for name, stated in [
        (name, {key: engine.text(key) for key in (*names.split(), "ptphase", "reversible", "cogen", "ldc_z")})
        for name in engine.each("regcontrol")
    ]:
        place = places.get(f"transformer.{stated['transformer']}")
        if place is None or stated["maxtapchange"] == "0":
            continue
        if any(regulator.element == place for regulator in regulators):
            raise InputError(f"{engine.origin}: {name} is a second regulator on one transformer, which is not modelled")
        if "yes" in (stated["reversible"], stated["cogen"]) or float(stated["ldc_z"]):
            notes.append(f"{engine.origin}: {name} always uses its forward settings, without `ldc_z`")
        regulators.append(_regulator(engine, stated, place, elements[place]))
    return _with_admittances(engine, regulators, elements)


def _regulator(engine: Engine, stated: dict[str, str], place: int, element: Element) -> Regulator:
    held, tapped = int(stated["winding"]), int(stated["tapwinding"])
    transformer = _winding(engine, stated["transformer"], held)
    phases, count, is_delta = engine.active.NumPhases, engine.active.NumConductors, transformer.IsDelta
    base_volts, first = engine.leg_volts(transformer.kV, is_delta), (held - 1) * count

    def legs(pins: list[int]) -> list[tuple[int, int]]:
        return [(pins[k], pins[(k + 1) % phases if is_delta and phases > 1 else phases]) for k in range(phases)]

    own_legs = sensed_legs = legs(element.conductors[first : first + count].tolist())
    if stated["bus"]:
        sensed_legs = legs([*engine.conductors_at(stated["bus"], phases), EARTH])
    chosen = [int(stated["ptphase"]) - 1] if re.fullmatch(r"\d+", stated["ptphase"]) else list(range(phases))
    transformer.Wdg = tapped
    step_pu, tap_pu = (transformer.MaxTap - transformer.MinTap) / max(transformer.NumTaps, 1), transformer.Tap
    if not step_pu > 0:
        raise InputError(f"{engine.origin}: {element.name} has a regulator, but `maxtap` is not above `mintap`")
    below, above = (
        max(int(gap / step_pu + 1e-6), 0) for gap in (tap_pu - transformer.MinTap, transformer.MaxTap - tap_pu)
    )
    pt_ratio = float(stated["ptratio"])
    if not min(pt_ratio, float(stated["remoteptratio"]), float(stated["ctprim"])) > 0:
        raise InputError(f"{engine.origin}: the regulator of {element.name} needs a positive `ptratio` and `ctprim`")
    return Regulator(
        element=place,
        winding=tapped,
        taps_pu=tap_pu + step_pu * np.arange(-below, above + 1),
        admittances=np.zeros(0),
        start=below,
        sensed_legs=tuple(sensed_legs[k] for k in chosen),
        sensed_pins=tuple(first + k for k in chosen),
        follows_highest=stated["ptphase"] == "max",
        winding_leg=own_legs[0] if stated["bus"] else None,
        pt_ratio=float(stated["remoteptratio"]) if stated["bus"] else pt_ratio,
        local_pt_ratio=pt_ratio,
        ct_amps=float(stated["ctprim"]),
        compensation_volts=0j if stated["bus"] else complex(float(stated["r"]), float(stated["x"])),
        target_volts=float(stated["vreg"]),
        band_volts=float(stated["band"]),
        limit_volts=float(stated["vlimit"]) or np.inf,
        steps_per_volt=(1 if held == tapped else -1) * pt_ratio / (base_volts * step_pu),
        most_steps=int(stated["maxtapchange"]),
        delay_s=float(stated["delay"]),
    )


def _with_admittances(engine: Engine, regulators: list[Regulator], elements: list[Element]) -> tuple[Regulator, ...]:
    """A transformer's admittance is a quadratic in 1 / tap, so three taps give all the others."""
    names = [elements[regulator.element].name.partition(".")[2] for regulator in regulators]
    trials_pu, samples = np.array([0.5, 1.0, 2.0]), []
    for tap_pu in trials_pu.tolist() if regulators else ():
        for name, regulator in zip(names, regulators, strict=True):
            engine.run(f"Edit {quoted(f'transformer.{name}')} wdg={regulator.winding} tap={tap_pu}")
        engine.build()
        samples.append([_admittance_of(engine, name) for name in names])
    return tuple(
        replace(
            regulator,
            admittances=np.tensordot(
                np.vander(1 / regulator.taps_pu, 3) @ np.linalg.inv(np.vander(1 / trials_pu, 3)), np.array(sampled), 1
            ),
        )
        for regulator, sampled in zip(regulators, zip(*samples, strict=True), strict=True)
    )


def _admittance_of(engine: Engine, transformer: str) -> Array:
    engine.circuit.Transformers.Name = transformer
    return engine.element().admittance
