"""`train`, `predict` and `evaluate` for data frames. The package's `__init__` documents them."""

import logging
import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import InputError, suggestion
from wearline.formats.bundle import Bundle
from wearline.formats.bundle_file import load_bundle
from wearline.monitor.estimate import FIGURES, STATUSES
from wearline.text.durations import parse_duration
from wearline.text.typed import ABOVE_ZERO
from wearline_trainer.history.read import ReadOptions, Source, read_readings
from wearline_trainer.scoring.predictions import component_scores, predict_history

# A note on a guess names the flag that settles it.
_ASSUMPTION = re.compile(r"settles? this\)")


def source_of(given: Any) -> Source:
    if isinstance(given, pd.DataFrame):
        return given
    paths = given if isinstance(given, list | tuple) else [] if given is None else [given]
    if not all(isinstance(path, str | PathLike) for path in paths):
        raise InputError("a history is a data frame, a path or a list of paths")
    return [Path(path) for path in paths]


def options_of(roles: dict[str, Any]) -> ReadOptions:
    known = ReadOptions.__dataclass_fields__
    for name in roles:
        if name not in known:
            raise TypeError(f"there is no keyword {name!r}; {suggestion(name, known)}")
    return ReadOptions(**roles)


def tell(notes: list[str], depth: int = 4) -> None:
    """What a command prints. A guess is a warning, at the user's own line `depth` calls up."""
    logger = logging.getLogger("wearline_trainer")
    for note in notes:
        assumed = _ASSUMPTION.search(note)
        if assumed:
            warnings.warn(note, UserWarning, stacklevel=depth)
        if not assumed or logger.hasHandlers():  # with none, it would be on stderr twice
            logger.warning("%s", note)


def opened(bundle: Any) -> Bundle:
    return bundle if isinstance(bundle, Bundle) else load_bundle(bundle)


def predict(
    bundle: Any, readings: Any, last: bool, cap: Any, roles: dict[str, Any]
) -> pd.DataFrame:
    bundle = opened(bundle)
    cap = parse_duration(cap, bundle.schema.unit, "cap", ABOVE_ZERO)
    history = read_readings(
        source_of(readings), bundle.schema, options_of(roles).for_bundle(bundle)
    )
    tell(history.notes)
    frames = []
    for trace in predict_history(bundle, history, last):
        estimates, forecast = trace.estimates, trace.estimates.forecast
        times = trace.record.dates[-1 if last else 0 :]
        if bundle.schema.clock == "wall":
            times = pd.to_datetime(np.round(times * 1e6), unit="us", utc=True)
        figures = forecast.capped(cap or np.inf).figures if forecast else {}
        columns = {
            "asset": trace.record.asset,
            "time": times,
            "age": estimates.age,
            **{name: figures.get(name, np.nan) for name in FIGURES},
            "status": [STATUSES[status] for status in estimates.status],
            **{score.name: estimates.diagnosis[score.name] for score in estimates.scores},
            **component_scores(estimates),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)
