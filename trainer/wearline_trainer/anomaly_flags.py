"""The flags of `train` that only `anomaly` takes, from the command line or from Python."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from wearline.errors import InputError
from wearline.text.typed import column_names


@dataclass(frozen=True)
class AnomalyFlags:
    """Each is the flag's text or a list of such texts. The first two may also be mappings."""

    component: Any = None
    harmful: Any = None
    after_start: float | str | None = None
    exclude: Any = None

    @property
    def given(self) -> list[str]:
        """The flags that have a value, as the command line spells them."""
        names = (one.name for one in fields(self) if getattr(self, one.name) is not None)
        return [f"--{name.replace('_', '-')}" for name in names]

    def components(self) -> dict[str, list[str]]:
        """Each component's sensors or patterns. A name that comes twice gets both lists."""
        if isinstance(self.component, Mapping):
            return {
                str(name): list(column_names(own) if isinstance(own, str) else _texts(own))
                for name, own in self.component.items()
            }
        found: dict[str, list[str]] = {}
        for text in _texts(self.component):
            name, equals, sensors = text.partition("=")
            if not equals:
                raise InputError(f"expected NAME=A,B, such as gearbox=oil_c,oil_bar, not {text!r}")
            found.setdefault(name.strip(), []).extend(column_names(sensors))
        return found

    def directions(self) -> dict[str, str]:
        """The harmful direction of each sensor or pattern."""
        if isinstance(self.harmful, Mapping):
            return {str(name): str(side) for name, side in self.harmful.items()}
        items = (one.rpartition("=") for text in _texts(self.harmful) for one in column_names(text))
        # A bare direction is for all the sensors, so it goes first and the others overrule it.
        ordered = sorted(items, key=lambda item: bool(item[0]))
        return {name.strip() or "*": side for name, _, side in ordered}

    def exclusions(self) -> list[str]:
        return _texts(self.exclude)


NO_FLAGS = AnomalyFlags()


def _texts(given: Any) -> list[str]:
    several = given if isinstance(given, list | tuple) else [given]
    return [str(one) for one in several if one is not None]
