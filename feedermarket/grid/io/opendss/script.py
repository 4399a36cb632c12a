"""An OpenDSS script, rebuilt from only those commands that describe a circuit.

The engine's own switches do not stop a script from running programs, writing files or loading libraries. So no line of
the user's is passed on. Each is taken apart and written anew, with full names, quoted values and its data files read
in.

- `New`, `Edit`, `~`, `Select`, `BatchEdit`, `Open`, `Close`, `Enable`, `Disable`, `Clear`, `var`, and the `Set` options
  that describe the circuit are used.
- `Redirect`, `Compile`, `CD`, `BusCoords` and a shape's data files are read from any folder that the user can read.
  File names may have backslashes and any letter case, and the master file may end in `.txt`. A loop is refused.
- `Solve`, `Show`, `Export`, `Plot`, `Save` and the like are skipped, as are meters, monitors, `DebugTrace` and the
  solver's options.
- Any other command is refused by file and line, as are `UserModel`, `ShaftModel`, `DynaDLL` and a shape's
  `action=dblsave`.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from feedermarket.core import ceilings
from feedermarket.core.errors import InputError, suggest
from feedermarket.core.files import read_text
from feedermarket.grid.io.opendss import syntax
from feedermarket.grid.io.opendss.syntax import Parameter, quoted, unabbreviated


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SKIPPED_COMMANDS = _words(
    "show export plot save closedi dump help ? about panel sample reset get voltages currents powers seqvoltages "
    "seqcurrents seqpowers losses phaselosses cktlosses totals summary visualize puvoltages buildy makebuslist init "
    "interpolate addbusmarker clearbusmarkers uuids cleanup reprocessbuses relcalc giscoords di_plot totalpowers"
)
_PASSED_OPTIONS = _words(
    "defaultbasefrequency basefrequency frequency voltagebases loadmult genmult controlmode earthmodel cktmodel "
    "longlinecorrection allocationfactors cfactors"
)
_UNUSED_OPTIONS = _words("loadmodel year %growth normvminpu normvmaxpu %normal")
"""These would change OpenDSS's answer or limits. Other options that are not passed steer its solver or output."""
_REFUSED_OPTIONS = _words("type element class object circuit allowduplicates")
_PASSED_CLASSES = _words(
    "linecode loadshape tshape priceshape xycurve growthshape tcc_curve spectrum wiredata cndata tsdata linespacing "
    "linegeometry xfmrcode line vsource load transformer regcontrol capacitor reactor capcontrol generator storage "
    "pvsystem swtcontrol fuse relay recloser"
)
_SKIPPED_CLASSES = _words("monitor energymeter sensor")
_UNUSED_CLASSES = _words("invcontrol expcontrol storagecontroller gendispatcher")
_LIBRARY_PROPERTIES = _words("usermodel shaftmodel dynadll")
_DROPPED_PROPERTIES = _words("debugtrace eventlog memorymapping userdata shaftdata dynadata dynamiceq dynout")
_FILE_PROPERTIES = _words("csvfile pqcsvfile sngfile dblfile")
_BUS_PROPERTIES = _words("bus bus1 bus2 buses")
_COUNTS = dict.fromkeys(("phases", "nphases", "nconds", "windings", "numsteps", "seasons", "shots"), 100) | {
    "npts": ceilings.TABLE_ROWS,
    "numharm": 10_000,
    "numtaps": 1000,
}
_NOTE = "! feedermarket: "
_DEEPEST_REDIRECT = 50
_MOST_FILES = 20_000


def new_engine() -> Any:
    try:
        import dss
    except ImportError:
        raise InputError("an OpenDSS file needs an extra; pip install 'feedermarket[opendss]'") from None
    # A new engine would move the whole process to the folder in which the library was loaded.
    may_change_folder, dss.DSS.AllowChangeDir = dss.DSS.AllowChangeDir, False
    engine = dss.DSS.NewContext()
    dss.DSS.AllowChangeDir = may_change_folder
    engine.AllowDOScmd = engine.AllowEditor = engine.AllowForms = False
    return engine


@dataclass(frozen=True)
class _Vocabulary:
    """The engine's names in its own order, which decides what an abbreviation or a position means."""

    commands: tuple[str, ...]
    options: tuple[str, ...]
    classes: tuple[str, ...]


@cache
def _vocabulary() -> _Vocabulary:
    engine = new_engine()
    executive = engine.Executive
    return _Vocabulary(
        tuple(executive.Command(index + 1).lower() for index in range(executive.NumCommands)),
        tuple(executive.Option(index + 1).lower() for index in range(executive.NumOptions)),
        tuple(name.lower() for name in engine.Classes),
    )


@cache
def _properties(kind: str) -> tuple[str, ...]:
    import dss

    engine = new_engine()
    engine.Text.Command = "New Circuit.blank"
    with suppress(dss.DSSException):  # a control complains that it has nothing to control, but it exists
        engine.Text.Command = f"New {kind}.blank"
    engine.ActiveCircuit.SetActiveClass(kind)
    engine.ActiveCircuit.ActiveClass.Name = "blank"
    return tuple(name.lower() for name in engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames)


@dataclass
class Script:
    commands: list[tuple[str, str]] = field(default_factory=list)
    """Each with the file and line that it came from."""
    stated: dict[str, dict[str, str]] = field(default_factory=dict)
    """By `class.name`, the start of each value that the script gave, in the order of their last change."""
    options: dict[str, str] = field(default_factory=dict)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)
    """Each with its file and line."""

    @property
    def text(self) -> str:
        """One file that reads as the same circuit, with the same notes."""
        notes = [f"{_NOTE}{' '.join(note.split())}" for _, note in self.notes]
        return "".join(f"{line}\n" for line in ["Clear", *(command for _, command in self.commands), *notes])


def read_script(path: Path) -> Script:
    reader = _Reader()
    reader.follow(path.resolve())
    if "vsource.source" not in reader.script.stated:
        raise InputError(f"{path}: has no `New Circuit`; name the master file")
    return reader.script


class _PlacedError(InputError):
    """Already names its file and line."""


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except _PlacedError:
        raise
    except InputError as error:
        raise _PlacedError(*(f"{place}: {problem}" for problem in error.problems)) from None


class _Reader:
    def __init__(self) -> None:
        self.script = Script()
        self._open_files: list[Path] = []
        self._variables: dict[str, str] = {}
        self._folder, self._place, self._active = Path(), "", ""
        self._skipped_solve: int | None = None

    def follow(self, path: Path) -> None:
        if path in self._open_files or len(self._open_files) > _DEEPEST_REDIRECT:
            raise InputError(f"redirects to {path.name} in a loop")
        text = read_text(self._noted(path))
        self._open_files.append(path)
        self._folder = path.parent
        for number, parameters in syntax.statements(text):
            self._place = f"{path}, line {number}"
            with _at(self._place):
                self._obey(parameters)
        self.script.notes += [(str(path), note) for note in re.findall(f"(?m)^{_NOTE}(.*)", text)]
        self._open_files.pop()

    def _obey(self, parameters: list[Parameter]) -> None:
        if parameters[0][0]:
            target, _, name = parameters[0][0].rpartition(".")
            self._active = self._object(target) if target else self._active
            return self._define("Edit", self._substituted([(name, parameters[0][1]), *parameters[1:]]))
        word, rest = parameters[0][1], self._substituted(parameters[1:])
        command, first = unabbreviated(word, _vocabulary().commands), rest[0][1] if rest else ""
        match command:
            case "new":
                self._new(first, rest[1:])
            case "edit" | "select":
                self._active = self._object(first)
                self._define("Edit", rest[1:] if command == "edit" else [])
            case "more" | "m" | "~":
                self._define("Edit", rest)
            case "batchedit":
                self._batch_edit(first, rest[1:])
            case "open" | "close" | "enable" | "disable":
                self._switch(command, self._object(first), rest[1:])
            case "redirect" | "compile":
                folder, path = self._folder, syntax.existing_file(first, self._folder)
                self.follow(path)
                self._folder = folder if command == "redirect" else path.parent
            case "cd":
                self._folder = syntax.find_file(first, self._folder)
            case "set" | "solve":
                self._set(rest)
                self._skipped_solve = len(self.script.commands) if command == "solve" else self._skipped_solve
            case "var":
                self._variables |= {name.lower(): value for name, value in rest}
            case "clear" | "clearall":
                self._clear()
            case "buscoords" | "latlongcoords":
                self._read_coordinates(first, is_swapped=command == "latlongcoords")
            case "setbusxy":
                self._place_bus([value for _, value in rest], is_swapped=False)
            case "calcvoltagebases" | "setkvbase":
                pass  # bases change no voltage, and are chosen once the circuit is solved
            case None:
                raise InputError(f"{word[:40]!r} is not an OpenDSS command")
            case _ if command not in _SKIPPED_COMMANDS:
                raise InputError(f"the command `{command}` is refused, since a network file may only define a circuit")
        return None

    def _substituted(self, parameters: list[Parameter]) -> list[Parameter]:
        def value_of(variable: re.Match[str]) -> str:
            return self._variables.get(variable[0].lower(), variable[0])

        return [(name, re.sub(r"^@[^.^]+", value_of, value)) for name, value in parameters]

    def _object(self, text: str) -> str:
        """`class.name`. Without a class, that of the last object."""
        kind, dot, name = text.lower().partition(".")
        kind, name = (kind, name) if dot else (self._active.partition(".")[0], kind)
        if not name:
            raise InputError("names no object, such as Line.feeder")
        if kind not in (*_vocabulary().classes, "circuit"):
            raise InputError(f"OpenDSS has no class {kind[:40]!r}; {suggest(kind, _PASSED_CLASSES)}")
        if kind not in _PASSED_CLASSES | _SKIPPED_CLASSES | _UNUSED_CLASSES | {"circuit"}:
            raise InputError(f"{kind}.{name} is of a class that is not modelled")
        return f"{kind}.{name}"

    def _new(self, text: str, parameters: list[Parameter]) -> None:
        self._active, stated = self._object(text), self.script.stated
        if self._active.startswith("circuit."):
            if "vsource.source" in stated:
                raise InputError("starts a second circuit without a `Clear`")
            self._emit(f"New {quoted(self._active)}")
            self._active, stated["vsource.source"] = "vsource.source", {}
            return self._define("Edit", parameters)
        if self._active.partition(".")[0] in _UNUSED_CLASSES:
            self._note(f"{self._active} is not applied, so what it controls keeps its stated power")
        is_known = self._active in stated
        if is_known and self._active.partition(".")[0] in _PASSED_CLASSES:
            self._note(f"{self._active} is defined again, which changes the first one")
        stated.setdefault(self._active, {})
        return self._define("Edit" if is_known else "New", parameters)

    def _define(self, verb: str, parameters: list[Parameter]) -> None:
        kind = self._active.partition(".")[0]
        if not kind:
            raise InputError("continues an object, but none comes before it")
        if kind == "circuit":
            self._note("OpenDSS ignores changes to a `Circuit`; make them to `Vsource.source`")
        if kind in _PASSED_CLASSES:
            if self._active not in self.script.stated and not self._active.endswith(".default"):
                self._note(f"changes {self._active}, which does not exist")
            settings = self._settings(kind, parameters, self.script.stated.get(self._active, {}))
            if settings or verb == "New":
                self._emit(f"{verb} {quoted(self._active)} {settings}")

    def _batch_edit(self, text: str, parameters: list[Parameter]) -> None:
        kind, pattern = self._object(text).partition(".")[0], text.partition(".")[2]
        if kind in _PASSED_CLASSES:
            stated: dict[str, str] = {}
            self._emit(f"BatchEdit {quoted(f'{kind}.{pattern}')} {self._settings(kind, parameters, stated)}")
            self.script.stated.setdefault(f"{kind}.*", {}).update(stated)

    def _switch(self, command: str, target: str, parameters: list[Parameter]) -> None:
        if target.partition(".")[0] in _PASSED_CLASSES:
            if target not in self.script.stated and not target.endswith(".*"):
                raise InputError(f"there is no {target} to {command}")
            self._emit(" ".join([command, quoted(target), *(quoted(value) for _, value in parameters[:2])]))

    def _settings(self, kind: str, parameters: list[Parameter], stated: dict[str, str]) -> str:
        """A value without a name belongs to the property after the last one."""
        names, position, settings = _properties(kind), -1, []
        for word, value in parameters:
            name = unabbreviated(word, names) if word else names[position + 1] if position + 1 < len(names) else None
            if name is None:
                cause = f"no property {word[:40]!r}; {suggest(word.lower(), names)}" if word else "too many values"
                raise InputError(f"{kind} has {cause}")
            position = names.index(name)
            if not value:
                self._note(f"`{name}` is empty, so OpenDSS ignores the rest of the line")
                break
            for own_name, own_value in self._vetted(kind, name, value, stated):
                stated.pop(own_name, None)
                stated[own_name] = own_value[:100].lower()
                settings.append(f"{own_name}={quoted(own_value)}")
        return " ".join(settings)

    def _vetted(self, kind: str, name: str, value: str, stated: dict[str, str]) -> list[Parameter]:
        if name in _LIBRARY_PROPERTIES:
            raise InputError(f"`{name}` is refused, since it loads a library")
        if name == "action" and kind.endswith("shape") and not value.lower().startswith("n"):
            raise InputError(f"`action={value[:40]}` is refused, since it writes a file")
        if name in _DROPPED_PROPERTIES:
            return []
        if name in _FILE_PROPERTIES:
            return self._table(kind, name, value, stated)
        if name in _COUNTS and not (re.fullmatch(r"\d{1,9}(\.0*)?", value) and float(value) <= _COUNTS[name]):
            raise InputError(f"`{name}` must be a whole number up to {_COUNTS[name]:,}")
        if name in _BUS_PROPERTIES and (odd := re.search(r"\.(?!\d{1,4}(?![^.\s,\"']))[^\s,]*", value)):
            raise InputError(f"`{name}={value[:60]}` has the unknown phase {odd[0][1:20]!r}; phases are numbers")
        return self._array(name, syntax.parameters(value), stated) if "=" in value else [(name, value)]

    def _array(self, name: str, parameters: list[Parameter], stated: dict[str, str]) -> list[Parameter]:
        """An array written as `(file=NAME, column=2, header=yes)`, `(sngfile=NAME)` or `(dblfile=NAME)`."""
        kind = unabbreviated(parameters[0][0], ("file", "sngfile", "dblfile")) if parameters else None
        options = {unabbreviated(word, ("column", "header")): value for word, value in parameters[1:]}
        column = options.get("column", "1")
        if kind is None or None in options or not re.fullmatch(r"[1-9]\d{0,5}", column):
            raise InputError(f"cannot read the value of `{name}`")
        path = self._noted(syntax.existing_file(parameters[0][1], self._folder))
        has_header = options.get("header", "no").lower().startswith(("y", "t"))
        numbers = syntax.read_columns(kind, path, [int(column) - 1], has_header)[:, 0]
        is_points = name in ("mult", "pmult")
        return self._count(len(numbers), stated) * is_points + [(name, syntax.as_array(numbers))]

    def _table(self, kind: str, name: str, value: str, stated: dict[str, str]) -> list[Parameter]:
        if kind not in ("loadshape", "xycurve"):
            return []  # harmonics, prices, growth and temperatures are not used
        has_hours = re.fullmatch(r"0*\.?0*", stated.get("interval", "1")) is not None
        shape_columns = ["hour"] * has_hours + ["mult"] + ["qmult"] * (name == "pqcsvfile")
        columns = shape_columns if kind == "loadshape" else ["xarray", "yarray"]
        numbers = syntax.read_columns(name, self._noted(syntax.existing_file(value, self._folder)), range(len(columns)))
        return self._count(len(numbers), stated) + list(zip(columns, map(syntax.as_array, numbers.T), strict=True))

    def _count(self, rows: int, stated: dict[str, str]) -> list[Parameter]:
        if not rows:
            raise InputError("its data file is empty")
        return [("npts", str(min(rows, int(float(stated.get("npts", "0"))) or rows)))]

    def _set(self, parameters: list[Parameter]) -> None:
        for word, value in parameters:
            name = unabbreviated(word, _vocabulary().options)
            if name is None or name in _REFUSED_OPTIONS:
                raise InputError(f"the option {(word or value)[:40]!r} is {'refused' if name else 'not known'}")
            if name == "cktmodel" and value.lower().startswith("p"):
                raise InputError("a positive-sequence circuit is not modelled; give all its phases")
            if name == "datapath":
                self._folder = syntax.find_file(value, self._folder)
            elif name in _UNUSED_OPTIONS:
                self._note(f"`{name}={value[:40]}` is not applied")
            elif name in _PASSED_OPTIONS:
                if name == "controlmode" and self._skipped_solve is not None:
                    # Controls that are turned off keep the positions that the last solution gave them.
                    self.script.commands.insert(self._skipped_solve, (self._place, "Solve"))
                    self._skipped_solve = None
                self.script.options[name] = value.lower()
                self._emit(f"Set {name}={quoted(value)}")

    def _clear(self) -> None:
        """Only the default frequency outlives a `Clear`."""
        script, kept = self.script, "defaultbasefrequency"
        script.commands = [each for each in script.commands if each[1].startswith(f"Set {kept}=")]
        script.options = {name: value for name, value in script.options.items() if name == kept}
        script.stated, script.notes, self._active, self._skipped_solve = {}, [], "", None

    def _read_coordinates(self, name: str, is_swapped: bool) -> None:
        try:
            path = syntax.existing_file(name, self._folder)
        except InputError:
            return self._note(f"there is no file {name}, so the map has no coordinates")
        for _, parameters in syntax.statements(read_text(self._noted(path))):
            self._place_bus([value for _, value in parameters], is_swapped)
        return None

    def _place_bus(self, cells: list[str], is_swapped: bool) -> None:
        try:
            x, y = float(cells[1]), float(cells[2])
        except (ValueError, IndexError):
            return  # a header; a bus without coordinates is laid out from the lines
        self.script.coordinates[cells[0].lower()] = (y, x) if is_swapped else (x, y)

    def _noted(self, path: Path) -> Path:
        self.script.files.append(path)
        ceilings.refuse_above(_MOST_FILES, len(self.script.files), "the script", "files to read")
        return path

    def _emit(self, command: str) -> None:
        self.script.commands.append((self._place, command.rstrip()))
        ceilings.refuse_above(ceilings.TABLE_ROWS, len(self.script.commands), "the script", "commands")

    def _note(self, text: str) -> None:
        self.script.notes.append((self._place, text))
