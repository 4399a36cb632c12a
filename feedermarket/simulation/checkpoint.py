"""The simulation's state at midnight, kept in a run's folder until the run is complete."""

import hashlib
import io
import json
import re
import shutil
import zipfile
from pathlib import Path
from typing import Any

import mesa

from feedermarket.core.errors import InputError
from feedermarket.core.files import check_unpacked_size, read_bytes
from feedermarket.results.writer import CHECKPOINT, write_whole
from feedermarket.scenarios.schema import Scenario
from feedermarket.simulation.model import Simulation
from feedermarket.simulation.snapshot import Decoder, Encoder, UnstorableError

_STATE = "state.zip"
_MESA_COUNTERS = ("steps", "running")


def save(folder: Path, simulation: Simulation) -> None:
    """The old checkpoint stays whole until the new one has replaced it.

    Mesa's own bookkeeping differs between its versions, so it is made anew on restoring.
    """
    mesas = set(vars(mesa.Model(rng=0))) - set(_MESA_COUNTERS)
    encoder = Encoder([simulation, simulation.settings])
    own = {name: value for name, value in vars(simulation).items() if name not in mesas}
    try:
        nodes = encoder.encode((own, list(simulation.agents)))
    except RecursionError:
        raise UnstorableError("objects that are nested too deeply") from None
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("state.json", json.dumps(nodes, separators=(",", ":")), zipfile.ZIP_DEFLATED, 1)
        archive.writestr("arrays", encoder.small)
    (place := folder / CHECKPOINT).mkdir(exist_ok=True)
    for name, content in encoder.large.items():
        if not (place / name).exists():
            write_whole(place / name, content)
    write_whole(place / _STATE, packed.getvalue())
    for path in place.iterdir():
        if path.name != _STATE and path.name not in encoder.large:
            path.unlink()


def restore(folder: Path, scenario: Scenario) -> Simulation | None:
    """None where no day has been checkpointed."""
    place = folder / CHECKPOINT
    if not (place / _STATE).is_file():
        return None

    def large(name: str) -> bytes:
        if (
            not re.fullmatch("[0-9a-f]{64}", name)
            or hashlib.sha256(content := read_bytes(place / name)).hexdigest() != name
        ):
            raise ValueError(f"the array {name[:12]} has changed")
        return content

    simulation: Any = object.__new__(Simulation)
    mesa.Model.__init__(simulation, rng=scenario.seed)
    try:
        check_unpacked_size(packed := read_bytes(place / _STATE), place / _STATE)
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            decoder = Decoder(archive.read("arrays"), large, [simulation, scenario])
            own, agents = decoder.decode(json.loads(archive.read("state.json")))
        vars(simulation).update(own)
        for agent in agents:
            simulation.register_agent(agent)
    except Exception as error:  # a damaged file can fail anywhere
        advice = f"delete the folder {CHECKPOINT} to resume from the first day"
        raise InputError(f"{place}: cannot be used ({error}); {advice}") from error
    restored: Simulation = simulation
    return restored


def remove(folder: Path) -> None:
    shutil.rmtree(folder / CHECKPOINT, ignore_errors=True)
