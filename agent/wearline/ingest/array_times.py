"""The times of a batch that was made in Python, as the monitor counts them."""

from datetime import datetime
from typing import Any

import numpy as np

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.ingest.times import to_seconds, zone_named


def as_ticks(times: Any, schema: Schema) -> np.ndarray:
    """Keep numbers, and turn dates into Unix seconds. A date with no zone is in the bundle's zone."""
    given = np.asarray(times)
    if given.dtype.kind == "m":
        raise InputError(f"give times as numbers of {schema.unit} or as dates, not as durations")
    if given.dtype.kind == "M":
        given = given.astype("datetime64[us]").astype(object)
    elif given.dtype.kind != "O" or not any(isinstance(one, datetime) for one in given.flat):
        return np.ascontiguousarray(given, np.float64)
    if schema.clock != "wall":
        raise InputError(f"this bundle counts {schema.unit}, so its times cannot be dates")
    zone = zone_named(schema.timezone)
    texts = (one.isoformat() if isinstance(one, datetime) else one for one in given.flat)
    return np.array([to_seconds(text, zone) for text in texts], np.float64).reshape(given.shape)
