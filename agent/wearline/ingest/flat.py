"""Flat objects with the same keys into rows of doubles, with little Python code run for each."""

import math
import struct
from collections.abc import Sequence
from datetime import tzinfo
from itertools import starmap
from operator import itemgetter
from typing import Any

import numpy as np
import orjson

from wearline.ingest.table_scan import scan_table
from wearline.ingest.times import to_seconds


class FlatShape:
    """Reads objects with these keys. `time` and each of `columns` is a key, or None if it is absent."""

    def __init__(self, keys: tuple[str, ...], time: str | None, columns: list[str | None]) -> None:
        self._time = time
        self._pick = itemgetter(time, *columns)
        self._pack = struct.Struct(f"{1 + len(columns)}d").pack
        self._keys = len(keys)
        others = [key for key in keys if key != time and key not in columns]
        self._pick_others = itemgetter(time, *others)
        wanted, quoted = [time, *columns], list(map(orjson.dumps, keys))
        self._layout = (
            np.frombuffer(b"".join(quoted), np.uint8),
            np.cumsum(list(map(len, quoted)), dtype=np.int64),
            np.array([wanted.index(key) if key in wanted else -1 for key in keys], np.int64),
            len(wanted),
        )

    def scan(self, payloads: Sequence[bytes], zone: tzinfo | None) -> tuple[np.ndarray, np.ndarray]:
        """The messages' rows, and the count from each. A count of 0 leaves it to the full decoder."""
        text = np.frombuffer(b"".join(payloads), np.uint8)
        lengths = np.fromiter(map(len, payloads), np.int64, len(payloads))
        table, counts = scan_table(text, lengths, *self._layout)
        if zone:
            table[:, 0] = [to_seconds(time, zone) for time in table[:, 0].tolist()]
        if (untimed := np.isnan(table[:, 0])).any():
            owners = np.repeat(np.arange(len(counts)), counts)
            counts[owners[untimed]] = 0
            table = table[counts[owners] > 0]
        return table, counts

    def rows(self, objects: list[Any], zone: tzinfo | None) -> bytes:
        """The packed rows. With a zone, times are dates. Any error leaves them to the full decoder."""
        if self._time is None:
            raise ValueError("no time")
        if len(objects) > 1:  # Every object must have just the keys of the first.
            list(map(self._pick_others, objects))
            if sum(map(len, objects)) != self._keys * len(objects):
                raise ValueError("other keys")
        for one in objects:
            time = one[self._time]
            if zone:
                time = one[self._time] = to_seconds(time, zone)
            if time != time or type(time) is bool:
                raise ValueError("not a time")
            one[None] = math.nan  # An absent column is picked by the key None.
        return b"".join(starmap(self._pack, map(self._pick, objects)))
