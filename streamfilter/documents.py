"""Reading settings: YAML files in, pydantic models out, and errors in plain words."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from streamfilter.errors import Problem, SettingsError, suggest

Schema = Mapping[str, Any]


class Settings(BaseModel):
    """Immutable, and strict about names so that a typing error never passes silently."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)


Model = TypeVar("Model", bound=BaseModel)


def read_yaml(path: Path) -> Any:
    try:
        return YAML(typ="safe", pure=True).load(path.read_bytes())
    except OSError as error:
        message = f"cannot be read: {error.strerror}."
    except MarkedYAMLError as error:
        # The error's own text quotes the line, and a duplicate key its values: either may be a password.
        cause = str(error.problem).partition(" with value ")[0]
        message = f"is not valid YAML at line {error.problem_mark.line + 1}: {cause}."
    except (YAMLError, RecursionError, ValueError):
        message = "is not YAML text in UTF-8 or UTF-16."
    raise SettingsError(Problem("", f"{path} {message}"))


def validate(model: type[Model], values: object, unknown: str = "is not a setting.") -> Model:
    """Build a model, or raise a SettingsError that names each wrong field and what it allows."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        details = error.errors()
    root = model.model_json_schema()
    problems: list[Problem] = []
    for detail in details:
        path, parent, schema = _locate(root, detail["loc"])
        cause = detail.get("ctx", {}).get("error")
        if isinstance(cause, SettingsError):
            problems += cause.under(path).problems
        elif detail["type"] == "extra_forbidden":
            hint = suggest(str(detail["loc"][-1]), parent.get("properties", ()))
            problems.append(Problem(path, f"{unknown} {hint}"))
        elif detail["type"] == "missing":
            problems.append(Problem(path, "is missing."))
        elif isinstance(cause, ValueError):
            problems.append(Problem(path, str(cause)))
        else:
            problems.append(Problem(path, f"must be {describe(schema)}."))
    raise SettingsError(*dict.fromkeys(problems))


def describe(schema: Schema) -> str:
    """What a field's JSON Schema allows, in words."""
    if "allowed" in schema:
        return str(schema["allowed"])
    if "anyOf" in schema:
        options = [option for option in schema["anyOf"] if option.get("type") != "null"]
        return " or ".join(map(describe, options))
    if "enum" in schema or "const" in schema:
        choices = schema.get("enum") or [schema["const"]]
        *others, last = (c if isinstance(c, str) else json.dumps(c) for c in choices)
        return f"{', '.join(others)} or {last}" if others else last
    kind = schema.get("type", "object")
    if kind not in ("integer", "number"):
        return {"boolean": "true or false", "string": "text", "array": "a list"}.get(kind, "a mapping")
    words = ["a whole number" if kind == "integer" else "a number"]
    limits = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "to", "exclusiveMaximum": "below"}
    return " ".join(words + [f"{word} {schema[key]:g}" for key, word in limits.items() if key in schema])


def _locate(root: Schema, location: tuple[int | str, ...]) -> tuple[str, Schema, Schema]:
    """The dotted path of a pydantic error, and the schemas of the field's parent and of the field."""

    def resolve(schema: Schema) -> Schema:
        return root["$defs"][schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema

    path, parent, schema = "", root, root
    for step in location:
        if schema.get("type") != "object":  # what follows names a member of a union
            break
        child = schema.get("properties", {}).get(step) or schema.get("additionalProperties")
        path, parent, schema = f"{path}.{step}", schema, resolve(child) if isinstance(child, dict) else {}
    return path.removeprefix("."), parent, schema
