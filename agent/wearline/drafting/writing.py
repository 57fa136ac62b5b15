"""Drafts as a commented YAML file, and as the lines that `init` prints."""

import os
import re
import shlex
import tempfile
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from wearline.config import load_config
from wearline.drafting.access import Access, Variable
from wearline.drafting.draft import Draft, listed
from wearline.errors import InputError
from wearline.text.output_files import check_output

_WIDTH = 100
_PLAIN = re.compile(r"[A-Za-z_][\w.]*|[1-9]\d*[smhd]?", re.ASCII)
_NOT_TEXT = {"null", "true", "false", "yes", "no", "on", "off", "y", "n"}  # to some YAML readers
_IN_FULL = ("components", "waveforms")  # These mappings get a line for each of their keys.


def check_new(path: Path) -> None:
    """Call this before long work. `create` does not rely on it."""
    if os.path.lexists(path):
        raise _taken(path)
    check_output(path)


def _taken(path: Path) -> InputError:
    return InputError(f"{path} is already there, and init overwrites nothing; give another -o")


def create(path: Path, text: str) -> None:
    """Write the config if it loads, and only if nothing has that name, not even a link."""
    with tempfile.TemporaryDirectory() as folder:
        trial = Path(folder, "config")
        trial.write_text(text, encoding="utf-8")
        try:
            load_config(trial)
        except InputError as error:
            cause = str(error).removeprefix(f"{trial}: ")
            raise InputError(f"no working config can be made of this: {cause}") from None
    try:
        file = path.open("x", encoding="utf-8")
    except FileExistsError:
        raise _taken(path) from None
    try:
        with file:
            file.write(text)
    except BaseException:
        path.unlink(missing_ok=True)
        raise


def config_text(access: Access, drafts: Sequence[Draft]) -> str:
    lines = ["# Written by `wearline init`. Each value is a guess: change what you know better."]
    lines += ["mqtt:", *(f"  {key}: {_yaml(value)}" for key, value in access.keys.items())]
    for name, what in access.needs.items():
        lines += _wrapped(f"Set the environment variable {name} to {what}.", "  # ")
    lines += ["fleets:"]
    for draft in drafts:
        lines += [f"  - name: {_yaml(draft.name)}"]
        for key, value, why, offered in draft.guesses:
            lines += _wrapped(why, "    # ")
            lines += [f"    {'# ' * offered}{line}" for line in _entry(key, value)]
        for remark in _remarks(draft):
            lines += _wrapped(remark, "    # ")
    return "\n".join([*lines, ""])


def report(path: Path, access: Access, drafts: Sequence[Draft]) -> Iterator[str]:
    yield _printable(f"Wrote {path}.")
    given = "" if access.is_given else " (a guess: --broker URL sets it)"
    yield f"Broker: {access.broker}{given}"
    for name, what in access.needs.items():
        yield f"  The config holds no secret. Before `run`, set the variable {name} to {what}."
    for draft in drafts:
        yield f"\nFleet {draft.name}"
        for key, value, why, offered in draft.guesses:
            yield from _wrapped(f"{key}{' (not in use)' * offered}: {_shown(value)}", "  ", "    ")
            yield from _wrapped(why, "      ")
        for remark in _remarks(draft):
            yield from _wrapped(remark, "  ", "    ")


def command(*words: str | Path) -> str:
    """A line to paste into a shell. A path must not look like a flag."""
    spelled = (
        f"./{one}" if isinstance(one, Path) and str(one).startswith("-") else str(one)
        for one in words
    )
    return f"  {shlex.join(['wearline', *spelled])}"


def paragraph(text: str) -> str:
    return "\n".join(_wrapped(text, ""))


def _remarks(draft: Draft) -> list[str]:
    left = [f"Left out {listed(own)}: {why}." for why, own in draft.left_out.items() if own]
    return [*left, *(f"CHECK: {doubt}" for doubt in draft.doubts)]


def _printable(text: str) -> str:
    """A line break in a name would end a comment, and an escape would drive the terminal."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _wrapped(text: str, start: str, later: str | None = None) -> list[str]:
    return textwrap.wrap(
        _printable(text),
        _WIDTH,
        initial_indent=start,
        subsequent_indent=later or start,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_shown(one)}" for key, one in value.items())
    return (", ".join(value) or "none") if isinstance(value, list) else value


def _entry(key: str, value: Any) -> list[str]:
    if key in _IN_FULL:
        return [f"{key}:", *(f"  {item}" for item in _items(value))]
    if isinstance(value, str) or not value:
        return [f"{key}: {_yaml(value)}"]
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    first, *others = _items(value)
    lines = [f"{key}: {opening}{first}"]
    for item in others:
        if len(lines[-1]) + len(item) + 8 > _WIDTH:
            lines[-1:] = [f"{lines[-1]},", f"  {item}"]
        else:
            lines[-1] += f", {item}"
    return [*lines[:-1], lines[-1] + closing]


def _items(value: dict[str, Any] | list[str]) -> list[str]:
    if isinstance(value, list):
        return list(map(_yaml, value))
    # The reader fills in no variable in a key, but it would still change one that it saw there.
    keys = (_quoted(key).replace("${", r"\x24{") for key in value)
    return [f"{key}: {_yaml(one)}" for key, one in zip(keys, value.values(), strict=True)]


def _yaml(value: Any) -> str:
    if isinstance(value, str):
        return _quoted(value if isinstance(value, Variable) else value.replace("${", "$${"))
    inner = ", ".join(_items(value))
    return f"{{{inner}}}" if isinstance(value, dict) else f"[{inner}]"


def _quoted(text: str) -> str:
    if _PLAIN.fullmatch(text) and text.lower() not in _NOT_TEXT:
        return text
    return yaml.safe_dump(str(text), default_style='"', allow_unicode=True, width=2**30).strip()
