"""What a study asks for, from arguments or from a YAML file."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, NonNegativeInt, PositiveInt, ValidationError

from feedermarket.core.errors import InputError
from feedermarket.core.settings import Name, Settings
from feedermarket.scenarios.document import Document
from feedermarket.scenarios.loading import ScenarioSource
from feedermarket.studies.statistics import label

Model = TypeVar("Model", bound=Settings)
Seeds = int | Sequence[int]
"""How many seeds, counted up from the scenario's own; or the seeds themselves."""
Stress = bool | Sequence[str]
"""Whether to vary all the assumptions that apply, or the names of some."""


class StudyFile(Settings):
    format: Literal[1]
    name: Name | None = None
    description: str = ""
    scenario: str = "three_vpps"
    """An example's name, or a path from this file's folder."""
    set: dict[str, Any] = {}
    """Dotted keys that change in every run. A value that is the path of a file from this folder means that file."""
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    """Dotted keys, each with the values to try."""
    seeds: Any = 1
    """A count, which is counted up from the scenario's own seed, or a list."""
    sample_days: PositiveInt | None = None
    """How many days to draw from the scenario's data."""
    warm_up_days: NonNegativeInt | None = None
    """Before each sampled day. By default what the incentive schemes need."""
    stress: bool | list[str] = False
    """True for all assumptions, or the names of some."""
    baseline: dict[str, Any] = {}
    """Values of the design that the others are measured against. By default the first."""


@dataclass(frozen=True)
class Design:
    labels: dict[str, Any]
    """Its cells in `comparison.csv`."""
    changes: dict[str, Any]
    against: int | None = None
    """The index of the design that its verdict is against."""
    agents: tuple[str, ...] = ()
    """Those whose joint surplus the verdict is about: an agent, and then its members. Left out, it is welfare."""
    notes: dict[str, Any] = field(default_factory=dict)
    """Kept in `study.json`, for the study's own tables."""


@dataclass(frozen=True)
class Definition:
    scenario: ScenarioSource
    vary: dict[str, list[Any]]
    seeds: Seeds
    overrides: dict[str, Any]
    baseline: dict[str, Any]
    name: str | None = None
    description: str = ""
    files: dict[str, str] = field(default_factory=dict)
    """The values in a study's file that name a file beside it, and where that is."""
    sample_days: int | None = None
    warm_up_days: int | None = None
    stress: Stress = False
    hindsight: bool = True
    kind: str = "comparison"
    within: Sequence[Design] = ()
    """The designs that a study of a special kind runs for each combination in `vary`."""

    @property
    def design_count(self) -> int:
        return math.prod(map(len, self.vary.values())) * max(len(self.within), 1)

    def designs(self) -> list[Design]:
        """In the order of the values, with the last key changing fastest."""
        designs: list[Design] = []
        for values in itertools.product(*self.vary.values()):
            varied, first = dict(zip(self.vary, values, strict=True)), len(designs)
            labels = {key: label(value) for key, value in varied.items()}
            for own in self.within or [Design({}, {})]:
                against = None if own.against is None else first + own.against
                designs.append(
                    Design(labels | own.labels, layered(varied, own.changes), against, own.agents, own.notes)
                )
        return designs

    def refuse_keys(self, keys: Iterable[str], advice: str) -> None:
        for key in keys:
            if key in self.vary or key in self.overrides:
                raise InputError(f"{key}: this study sets it itself; {advice}")

    def changes(self, design: Mapping[str, Any]) -> dict[str, Any]:
        """The overrides of one design. Its own keys come last, so that nothing hides them."""
        changes = layered(self.overrides, design)
        if "market.design" in changes:  # choosing a preset drops the market's earlier keys that match the old one
            late = [key for key in changes if key.startswith("market.") and key != "market.design"]
            changes |= {key: changes.pop(key) for key in late}
        return {key: self._located(value) for key, value in changes.items()}

    def _located(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: self._located(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [self._located(inner) for inner in value]
        return self.files.get(value, value) if isinstance(value, str) else value


def define(
    source: ScenarioSource,
    vary: Mapping[str, Iterable[Any]] | None,
    seeds: Seeds | None,
    overrides: Mapping[str, Any] | None,
    baseline: Mapping[str, Any] | None,
    sample_days: int | None = None,
    warm_up_days: int | None = None,
    stress: Stress = False,
    hindsight: bool = True,
) -> Definition:
    """`source` is a scenario or a study's file. The other arguments come on top of the file's."""
    file, files = StudyFile(format=1), {}
    if (document := _study_document(source)) is not None:
        file = validated(StudyFile, document)
        file = file.model_copy(update={"name": file.name or Path(document.origin).stem})
        beside = {text: document.folder / text for text in _texts([file.scenario, file.set, file.vary])}
        files = {text: str(path.resolve()) for text, path in beside.items() if path.suffix and _is_file(path)}
        inside = beside[file.scenario] / "scenario.yaml"
        source = files.get(file.scenario, str(inside) if _is_file(inside) else file.scenario)
    kept = {key: values for key, values in file.vary.items() if key not in (overrides or {})}
    lists = {key: _values(key, values) for key, values in {**kept, **(vary or {})}.items()}
    if "seed" in lists:
        if seeds not in (None, 1):
            raise InputError("vary, seed: give the seeds here or as `seeds`, not both")
        seeds = lists.pop("seed")
    definition = Definition(
        scenario=source,
        vary=lists,
        seeds=_checked_seeds(file.seeds if seeds is None else seeds),
        overrides=layered(file.set, overrides or {}),
        baseline=dict(baseline or {key: value for key, value in file.baseline.items() if key not in (overrides or {})}),
        name=file.name,
        description=file.description,
        files=files,
        sample_days=file.sample_days if sample_days is None else _plain(sample_days),
        warm_up_days=file.warm_up_days if warm_up_days is None else _plain(warm_up_days),
        stress=stress or file.stress,
        hindsight=hindsight,
    )
    _check_sampling(definition)
    return definition


def _check_sampling(definition: Definition) -> None:
    days, warm_up_days = definition.sample_days, definition.warm_up_days
    if days is None:
        if warm_up_days is not None:
            raise InputError("--warm-up: needs --sample-days; on fixed days, set the scenario's `warm_up_days`")
        return
    if type(days) is not int or days < 1:
        raise InputError(f"--sample-days: must be at least 1, and is {days}")
    if warm_up_days is not None and (type(warm_up_days) is not int or not 0 <= warm_up_days <= 365):
        raise InputError(f"--warm-up: must be from 0 to 365 days, and is {warm_up_days}")
    for key in ("start", "days", "warm_up_days"):
        if key in definition.vary:
            raise InputError(f"vary, {key}: does not go with --sample-days, which gives every design the same days")
    if definition.overrides.get("days", 1) != 1:
        raise InputError("days: does not go with --sample-days, since each sample is one day; see --warm-up")


def _study_document(source: ScenarioSource) -> Document | None:
    if isinstance(source, str | Path) and Path(source).is_file():
        document = Document.read(Path(source))
        if "network" not in document.data and {"scenario", "vary", "seeds"} & set(document.data):
            return document
    return None


def validated(model: type[Model], document: Document) -> Model:
    try:
        return model.model_validate(document.data)
    except ValidationError as error:
        raise InputError(*(f"{document.describe(item['loc'])}: {item['msg']}" for item in error.errors())) from None


def layered(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys apply in order, so one that a later layer repeats must move behind all of the earlier layers."""
    keys: dict[str, Any] = {}
    for layer in layers:
        keys = {key: value for key, value in keys.items() if key not in layer} | dict(layer)
    return keys


def _texts(value: Any) -> list[str]:
    if isinstance(value, Mapping | list):
        return [text for inner in (value.values() if isinstance(value, Mapping) else value) for text in _texts(inner)]
    return [value] if isinstance(value, str) else []


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # text too long to be a file's name
        return False


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's."""
    return value.tolist() if hasattr(value, "tolist") else value


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping | set | frozenset) or not isinstance(values, Iterable):
        raise InputError(f"vary, {key}: needs a list of values")
    listed = [_plain(value) for value in values]
    if not listed:
        raise InputError(f"vary, {key}: needs at least one value")
    for index, value in enumerate(listed):
        if value in listed[:index]:
            raise InputError(f"vary, {key}: '{value}' is given twice")
    return listed


def _checked_seeds(seeds: Any) -> Seeds:
    seeds = _plain(seeds)
    if type(seeds) is int and seeds >= 1:
        return seeds
    if isinstance(seeds, list | tuple | range):
        listed = [_plain(seed) for seed in seeds]
        if listed and all(type(seed) is int and seed >= 0 for seed in listed) and len(set(listed)) == len(listed):
            return listed
    raise InputError(f"seeds: must be at least 1, or a list of different whole numbers from 0, and is {seeds}")
