"""A pipeline as settings: which stages with which parameters, from text, mappings, presets or files."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from streamfilter.documents import Settings, read_yaml, validate
from streamfilter.errors import Problem, SettingsError, UnknownName, suggest
from streamfilter.stages.base import StageParams
from streamfilter.stages.registry import stage_types

MAX_STAGES = 32

StageSpec = str | Mapping[str, Any]

_PACKAGE = Path(__file__).parent
# A wheel holds the presets inside the package; a checkout holds them beside it.
_PRESETS = _PACKAGE / "pipelines" if (_PACKAGE / "pipelines").is_dir() else _PACKAGE.parent / "pipelines"


class _Common(Settings):
    """What every stage's entry may hold beside its parameters."""

    id: str = Field(
        pattern=r"^\w[\w.-]{0,63}$", json_schema_extra={"allowed": "a name of letters and digits"}
    )
    enabled: bool = True


class _PipelineFile(Settings):
    version: Literal[1] = 1
    description: str = ""
    stages: list[Any]


@dataclass(frozen=True)
class Entry:
    """One stage of a pipeline."""

    stage: str
    id: str
    enabled: bool
    params: StageParams

    def to_mapping(self, defaults: bool = True) -> dict[str, Any]:
        """As a configuration holds it; without `defaults`, only what was given."""
        common: dict[str, Any] = {"id": self.id, "enabled": self.enabled}
        if not defaults:
            common = {key: value for key, value in common.items() if value not in (self.stage, True)}
        return {
            "stage": self.stage,
            **common,
            **self.params.model_dump(mode="json", exclude_unset=not defaults),
        }


Recipe = tuple[Entry, ...]


@dataclass(frozen=True)
class Preset:
    description: str
    recipe: Recipe


def parse_stages(specs: Iterable[StageSpec], field: str = "") -> Recipe:
    """Validate a list of stages. Problems are named `field[index].parameter`, or `stage.parameter`."""
    specs = list(specs)
    if len(specs) > MAX_STAGES:
        raise SettingsError(Problem(field or "A pipeline", f"can hold at most {MAX_STAGES} stages."))
    entries: dict[str, Entry] = {}
    problems: list[Problem] = []
    for index, spec in enumerate(specs):
        place = f"{field}[{index}]" if field else ""
        try:
            values = _parse_text(spec) if isinstance(spec, str) else spec
            name = _stage_name(values)
            place = place or name
            ids = (name, *(f"{name}-{n}" for n in range(2, MAX_STAGES + 2)))
            entry = _parse_entry({"id": next(id for id in ids if id not in entries), **values, "stage": name})
            if entry.id in entries:
                raise SettingsError(Problem("id", f"{entry.id!r} is used twice."))
            entries[entry.id] = entry
        except SettingsError as error:
            problems += error.under(place).problems
    if problems:
        raise SettingsError(*problems)
    return tuple(entries.values())


def find(recipe: Recipe, stage_id: str) -> Entry:
    for entry in recipe:
        if entry.id == stage_id:
            return entry
    raise UnknownName("stage", stage_id, (entry.id for entry in recipe))


def with_changes(recipe: Recipe, stage_id: str, changes: Mapping[str, Any]) -> Recipe:
    """The recipe with some of one stage's parameters changed."""
    old = find(recipe, stage_id)
    for key in ("stage", "id"):
        if changes.get(key, getattr(old, key)) != getattr(old, key):
            raise SettingsError(Problem(key, "cannot be changed here. Replace the pipeline instead."))
    new = _parse_entry({"id": old.id, **old.to_mapping(defaults=False), **changes})
    return tuple(new if entry is old else entry for entry in recipe)


def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.yaml"))


def load_preset(name: str) -> Preset:
    if name not in preset_names():
        raise SettingsError(Problem("", f"{name!r} is not a preset. {suggest(name, preset_names())}"))
    return _read(_PRESETS / f"{name}.yaml")


def load_pipeline(name_or_path: str | os.PathLike[str]) -> Preset:
    """A preset by its name, or else a YAML file."""
    path = Path(name_or_path).expanduser()
    named = isinstance(name_or_path, str) and name_or_path in preset_names()
    if named or not (path.suffix or len(path.parts) > 1 or path.is_file()):
        return load_preset(str(name_or_path))
    return _read(path)


def _read(path: Path) -> Preset:
    document = read_yaml(path)
    try:
        file = validate(_PipelineFile, {"stages": document} if isinstance(document, list) else document)
        return Preset(file.description, parse_stages(file.stages, "stages"))
    except SettingsError as error:
        raise SettingsError(*error.problems, origin=str(path)) from None


def _parse_text(text: str) -> dict[str, str]:
    """`name` or `name:key=value,key=value`."""
    name, _, rest = text.partition(":")
    values = {"stage": name}
    for pair in filter(str.strip, rest.split(",")):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals or not key:
            hint = "Write name:key=value,key=value, with a point in decimals."
            raise SettingsError(Problem("", f"{text!r} holds {pair!r}, which is not key=value. {hint}"))
        if key in values:
            raise SettingsError(Problem("", f"{text!r} gives {key} twice."))
        values[key] = value
    return values


def _stage_name(values: object) -> str:
    if not isinstance(values, Mapping) or not isinstance(values.get("stage"), str):
        raise SettingsError(Problem("stage", f"is missing. {suggest('', stage_types())}"))
    name = str(values["stage"]).strip()
    if name not in stage_types():
        raise SettingsError(Problem("stage", f"{name!r} does not exist. {suggest(name, stage_types())}"))
    return name


def _parse_entry(values: Mapping[str, Any]) -> Entry:
    params = dict(values)
    name = params.pop("stage")
    common = validate(_Common, {key: params.pop(key) for key in _Common.model_fields if key in params})
    checked = validate(stage_types()[name].Params, params, unknown=f"is not a parameter of {name}.")
    return Entry(name, common.id, common.enabled, checked)
