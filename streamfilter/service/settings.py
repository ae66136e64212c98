"""A stream's settings, as the configuration and the API both give them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pydantic import Field

from streamfilter.documents import Settings, validate
from streamfilter.errors import Problem, SettingsError
from streamfilter.media.address import MASK, Address
from streamfilter.media.options import SourceOptions
from streamfilter.recipe import Recipe, load_preset, parse_stages

MAX_STREAMS = 256


class SourceEntry(SourceOptions):
    url: str = Field(description="A URL, a file, a device or `demo`.", coerce_numbers_to_str=True)
    username: str | None = None
    password: str | None = Field(None, repr=False)


class StreamEntry(Settings):
    source: str | int | dict[str, Any] = Field(
        description="A URL, a file, a device or `demo`; or a mapping with `url`, a login and options.",
        json_schema_extra={"allowed": "a URL, a file, a device or demo, or a mapping with url"},
    )
    pipeline: str | list[Any] = Field(
        "default",
        description="A preset's name, or a list of stages.",
        json_schema_extra={"allowed": "a preset's name or a list of stages"},
    )


@dataclass(frozen=True)
class StreamSettings:
    address: Address
    recipe: Recipe
    preset: str | None = None
    """The preset's name, for as long as the recipe is that preset unchanged."""

    @classmethod
    def parse(cls, values: object, current: "StreamSettings | None" = None) -> "StreamSettings":
        """With `current`, a source that is given as it was read back keeps its hidden password."""
        entry = validate(StreamEntry, values)
        address = _parse_source(entry.source, current.address if current else None)
        if isinstance(entry.pipeline, list):
            return cls(address, parse_stages(entry.pipeline, "pipeline"))
        try:
            return cls(address, load_preset(entry.pipeline).recipe, entry.pipeline)
        except SettingsError as error:
            raise error.under("pipeline") from None

    def to_mapping(self) -> dict[str, Any]:
        """With the password hidden."""
        stages = [entry.to_mapping(defaults=False) for entry in self.recipe]
        options = self.address.options.model_dump(exclude_defaults=True)
        source = {"url": str(self.address), **options} if options else str(self.address)
        return {"source": source, "pipeline": self.preset or stages}

    def with_recipe(self, recipe: Recipe) -> "StreamSettings":
        return self if recipe == self.recipe else replace(self, recipe=recipe, preset=None)


def check_count(count: int) -> None:
    if count > MAX_STREAMS:
        raise SettingsError(Problem("streams", f"can number at most {MAX_STREAMS} on one server."))


def check_name(name: str) -> str:
    """A name stands in URLs, logs and file names, so it holds nothing that they would treat specially."""
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise SettingsError(Problem("name", "must be 1 to 64 letters, digits, dots, dashes or underscores."))
    return name


def _parse_source(source: str | int | Mapping[str, Any], current: Address | None) -> Address:
    try:
        entry = validate(SourceEntry, source if isinstance(source, Mapping) else {"url": source})
    except SettingsError as error:
        raise error.under("source") from None
    options = SourceOptions(**entry.model_dump(include=set(SourceOptions.model_fields)))
    if current and (entry.url, entry.username, entry.password) == (str(current), None, None):
        return replace(current, options=options)
    address = replace(Address.parse(entry.url).with_login(entry.username, entry.password), options=options)
    if address.password == MASK or f"={MASK}" in address.location:
        raise SettingsError(Problem("source", "has changed, so its password must be given again."))
    return address
