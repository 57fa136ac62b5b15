"""What the user can say about a history file."""

import argparse
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

from wearline.cli.history_flags import DATE_ORDERS, DECIMAL_MARKS, column_names
from wearline.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """The flags of the same names. None means "find out", and an empty value "there is none"."""

    asset_column: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    sensors: tuple[str, ...] | None = None
    conditions: tuple[str, ...] | None = None
    running: str | None = None
    failed_column: str | None = None
    threshold: str | None = None
    events: str | Path | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    tag_column: str | None = None
    value_column: str | None = None

    def __post_init__(self) -> None:
        for name in ("sensors", "conditions"):
            given = getattr(self, name)
            if given is not None:
                names = column_names(given) if isinstance(given, str) else tuple(map(str, given))
                object.__setattr__(self, name, names)
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"--date-order {self.date_order!r}: use {', '.join(DATE_ORDERS)}")
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise InputError(f"--decimal {self.decimal!r}: use '.' or ','")

    @classmethod
    def from_args(cls, args: argparse.Namespace) -> Self:
        return cls(**{field.name: getattr(args, field.name, None) for field in fields(cls)})
