"""`--set KEY=VALUE`: filling a model's Settings by its annotations."""

from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin, get_type_hints

from wearline.errors import InputError, suggestion
from wearline_trainer.fit import fitter


def make_settings(model: str, given: Mapping[str, Any]) -> Any:
    kind = fitter(model).Settings
    hints = get_type_hints(kind)
    for key in given:
        if key not in hints:
            raise InputError(f"--set {key}: {model} has no such setting; {suggestion(key, hints)}")
    values = {key: _convert(key, str(value), hints[key]) for key, value in given.items()}
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(f"--set: {error}") from error


def _convert(key: str, text: str, hint: Any) -> Any:
    if get_origin(hint) is Literal:
        if text not in get_args(hint):
            raise InputError(f"--set {key}={text}: use {' or '.join(get_args(hint))}")
        return text
    hint, *_ = get_args(hint) or [hint]  # A setting that may be None is given as its other type.
    try:
        return hint(text)
    except ValueError:
        wanted = "a whole number" if hint is int else "a number"
        raise InputError(f"--set {key}={text}: this must be {wanted}") from None
