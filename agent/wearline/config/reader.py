"""YAML read as typed: every value stays text until its key says what it is."""

import math
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import yaml

from wearline.errors import InputError, suggestion
from wearline.text.decoding import as_text, decode
from wearline.text.durations import parse_duration
from wearline.text.typed import parse_number

_MAX_BYTES = 2**20  # No config is nearly so large, so a larger file is the wrong one.
_VARIABLE = re.compile(r"\$\$\{|\$\{(\w+)(?::-([^}]*))?\}")

Made = TypeVar("Made")


class _TextLoader(yaml.BaseLoader):
    def construct_scalar(self, node: Any) -> Any:
        is_null = node.style is None and node.value in ("", "~", "null", "Null", "NULL")
        return None if is_null else node.value

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        found, merged = {}, {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.value in found:
                problem = (
                    f"the key {key.value!r} is given twice"
                    if isinstance(key, yaml.ScalarNode)
                    else "a key must be text; quote a value that starts with {"
                )
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            content = self.construct_object(value, deep=True)
            if key.value == "<<" and isinstance(content, dict):
                merged = content
            else:
                found[key.value] = content
        return merged | found


def load_yaml(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise InputError(f"{path}: larger than 1 MiB, so not a config")
        if decode(data)[1]:
            raise InputError(f"{path}: this is not Unicode text; save it as UTF-8")
        # `${NAME}` inside `{…}` is not valid YAML, so its braces are hidden while parsing.
        text = re.sub(r"\$\{([^{}\n]*)\}", "$\ue000\\1\ue001", as_text(data) + "\n")
        return yaml.load(text, _TextLoader)
    except OSError as error:
        raise InputError(f"{path}: cannot read the config: {error.strerror}") from error
    except yaml.MarkedYAMLError as error:
        # The error gives only the line's number, because the line may hold a password.
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        problem = re.sub(r"(alias|handle) '.*'", r"\1", error.problem or "")
        raise InputError(f"{path} line {line}: not valid YAML: {problem}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path}: not valid YAML") from None


class Section:
    """A mapping of the config. `where` leads every error about it."""

    def __init__(self, content: Any, where: str, keys: Iterable[str] | None, folder: Path) -> None:
        self.where, self._folder = where, folder
        if not isinstance(content, dict | None):
            raise InputError(f"{where.rstrip('.: ')}: expected keys with values")
        self.content: dict[str, Any] = content or {}
        for key in self.content:
            if keys is not None and key not in keys:
                self.fail(key, f"unknown key; {suggestion(key, keys)}")

    def fail(self, key: str, problem: str) -> NoReturn:
        raise InputError(f"{self.where}{key}: {problem}")

    def checked(self, key: str, make: Callable[[], Made]) -> Made:
        """Call `make`, and name the key in its refusal unless that already names a key."""
        try:
            return make()
        except InputError as error:
            if self.where and str(error).startswith(self.where):
                raise
            self.fail(key, str(error))

    def has(self, key: str) -> bool:
        return self.content.get(key) is not None

    def section(self, key: str, keys: Iterable[str] | None) -> "Section":
        return Section(self.content.get(key), f"{self.where}{key}.", keys, self._folder)

    def items(self, key: str) -> "Section":
        """A list, as a section whose keys are `[0]`, `[1]` and so on."""
        found = self.content.get(key) or []
        if not isinstance(found, list):
            self.fail(key, "expected a list")
        numbered = {f"[{i}]": one for i, one in enumerate(found)}
        return Section(numbered, self.where + key, None, self._folder)

    def text(self, key: str, default: Any = None) -> Any:
        value = self.content.get(key)
        if not isinstance(value, str | None):
            self.fail(key, "expected one value; put it in quotes if it starts with { or [")

        def expand(found: re.Match[str]) -> str:
            if found[1] is None:
                return "${"
            if found[1] not in os.environ and found[2] is None:
                self.fail(key, f"the environment variable {found[1]} is not set")
            return os.environ.get(found[1]) or found[2] or ""

        if value is None:
            return default
        return _VARIABLE.sub(expand, value.replace("\ue000", "{").replace("\ue001", "}"))

    def required(self, key: str) -> str:
        return self.text(key) or self.fail(key, "this key is required")

    def choice(self, key: str, choices: Iterable[str], default: Any = None) -> Any:
        value = self.text(key, default) or self.required(key)
        if value.lower() not in choices:
            self.fail(key, f"{value!r} is not known; {suggestion(value, choices)}")
        return value.lower()

    def flag(self, key: str, default: bool = False) -> bool:
        words = ("true", "yes", "on", "false", "no", "off")
        return self.choice(key, words, str(default)) in words[:3]

    def path(self, key: str) -> Path | None:
        value = self.text(key)
        if value and "\x00" in value:
            self.fail(key, "not a file name")
        return self._folder / os.path.expanduser(value) if value else None  # noqa: PTH111

    def number(
        self, key: str, default: Any = None, low: float = -math.inf, high: float = math.inf
    ) -> Any:
        text = self.text(key)
        return default if text is None else parse_number(text, self.where + key, low, high)

    def integer(self, key: str, default: int, low: int, high: int) -> int:
        value = self.number(key, default, low, high)
        return int(value) if value == int(value) else self.fail(key, "expected a whole number")

    def duration(self, key: str, default: Any = None, unit: str = "s", low: float = 0.0) -> Any:
        """The key's duration in `unit`. A bare number is in that unit already."""
        text = self.text(key)
        return default if text is None else parse_duration(text, unit, self.where + key, low)
