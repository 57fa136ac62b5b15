"""Forecasters, which turn steps into a distribution of remaining life: a module or folder each."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any, Self

from wearline.formats.bundle import Bundle
from wearline.formats.catalog import MODELS
from wearline.formats.params import Params, load_part, require
from wearline.models.base import Filter


class Member(Params):
    """A forecaster inside the params of another model."""

    model: str
    params: Params  # of the type that `model` takes

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        model = stored.get("model", "")
        kind = MODELS.get(model) if isinstance(model, str) else None
        # A blend inside a blend would let a small bundle ask for any amount of work.
        require(bool(kind and kind.forecaster and not kind.blends), "model", "cannot be a member")
        return cls(
            model=model, params=load_part(params_type(model), stored.get("params"), "params")
        )

    @classmethod
    def of(cls, bundle: Bundle) -> Self:
        return cls.from_stored({"model": bundle.model, "params": bundle.params})


def load_filter(model: str, stored: Mapping[str, Any], horizon: int) -> Filter:
    """From a bundle's params. Raises ValueError, TypeError or KeyError if they are not valid."""
    return build_filter(model, params_type(model).from_stored(stored), horizon)


def build_filter(model: str, params: Params, horizon: int) -> Filter:
    return resolve_name(f"wearline.models.{MODELS[model].forecaster}")(params, horizon)


def params_type(model: str) -> type[Params]:
    return resolve_name(f"wearline.models.{MODELS[model].forecaster}").PARAMS
