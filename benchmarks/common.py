"""The public data, and printing tables."""

import os
import time
from pathlib import Path

import numpy as np

from wearline_trainer.history.read import ReadOptions, read_history, read_readings
from wearline_trainer.scoring.evaluation import evaluate
from wearline_trainer.training import train_bundle
from wearline_trainer.work import Context

DATA = Path(
    os.environ.get("WEARLINE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
)


def table(title, *header):
    print(f"\n{title}\n")
    row(*header)
    row(*["---"] * len(header))


def row(*cells):
    shown = map(_cell, cells)
    print(f"| {' | '.join(shown)} |", flush=True)


def _cell(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.2f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def history(name, **roles):
    return read_history([DATA / name], ReadOptions(**roles))


def engines(number):
    return history(f"cmapss/train_FD00{number}.txt.gz")


def fit(lives, model="auto", **settings):
    return train_bundle(lives, Context(), model, settings, validate=False)


def timed(work, *arguments, **options):
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def official(bundle, number, source=None):
    """The evaluation at the last row of each official C-MAPSS test unit, capped at 125."""
    tests = read_readings(
        [source or DATA / f"cmapss/test_FD00{number}.txt.gz"], bundle.schema, ReadOptions()
    )
    return evaluate(bundle, tests, truth=np.loadtxt(DATA / f"cmapss/RUL_FD00{number}.txt"), cap=125)


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))
