"""The errors that users cause, with messages written for them."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


class StreamfilterError(Exception):
    """Its text says what happened and what to do, and never holds a password."""


class SourceError(StreamfilterError):
    """A camera or file cannot be read."""


class UnknownName(StreamfilterError, LookupError):
    """No stream or stage has that name."""

    def __init__(self, kind: str, name: str, known: Iterable[str]) -> None:
        super().__init__(f"There is no {kind} {name!r}. {suggest(name, known)}")


@dataclass(frozen=True)
class Problem:
    """One wrong setting. The message continues a sentence that starts with the field."""

    field: str
    message: str

    def __str__(self) -> str:
        return f"{self.field} {self.message}".strip()

    def under(self, parent: str) -> "Problem":
        joint = "." if parent and self.field and not self.field.startswith("[") else ""
        return Problem(f"{parent}{joint}{self.field}", self.message)


class SettingsError(StreamfilterError, ValueError):
    """All that is wrong with some settings."""

    def __init__(self, *problems: Problem, origin: str = "") -> None:
        super().__init__("\n".join(f"{origin}: {p}" if origin else str(p) for p in problems))
        self.problems = problems

    def under(self, parent: str) -> "SettingsError":
        return SettingsError(*(problem.under(parent) for problem in self.problems))


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else all of them."""
    names = sorted(known)
    if nearest := difflib.get_close_matches(name.lower(), names, n=1):
        return f"Did you mean {nearest[0]}?"
    return f"Choose from: {', '.join(names)}." if names else "There are none."
