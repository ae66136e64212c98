"""The configuration file."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from streamfilter.documents import Settings, read_yaml, validate
from streamfilter.errors import Problem, SettingsError
from streamfilter.service.settings import StreamSettings, check_count, check_name


class ServerSettings(Settings):
    host: str = "127.0.0.1"
    port: int = Field(8090, ge=0, le=65535)


class _File(Settings):
    version: Literal[1] = 1
    server: ServerSettings = ServerSettings()
    streams: dict[str | int, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class Config:
    server: ServerSettings = field(default_factory=ServerSettings)
    streams: dict[str, StreamSettings] = field(default_factory=dict)


def load_config(path: Path) -> Config:
    document = read_yaml(path)
    try:
        file = validate(_File, _with_variables(document))
        check_count(len(file.streams))
    except SettingsError as error:
        raise SettingsError(*error.problems, origin=str(path)) from None
    streams: dict[str, StreamSettings] = {}
    problems: list[Problem] = []
    for name, entry in file.streams.items():
        try:
            streams[check_name(str(name))] = StreamSettings.parse(entry)
        except SettingsError as error:
            problems += error.under(f"streams.{name}").problems
    if problems:
        raise SettingsError(*problems, origin=str(path))
    return Config(file.server, streams)


def _with_variables(value: Any) -> Any:
    """Fills in ${NAME} after parsing, so that a variable's text can never be taken for YAML."""
    if isinstance(value, dict):
        return {key: _with_variables(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_variables(item) for item in value]
    return re.sub(r"\$\{(\w+)\}", _variable, value) if isinstance(value, str) else value


def _variable(match: re.Match[str]) -> str:
    if match[1] not in os.environ:
        raise SettingsError(Problem("", f"The environment variable {match[1]} is not set."))
    return os.environ[match[1]]
