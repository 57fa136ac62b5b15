"""Constants that bundles and saved state depend on keep their released values."""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest

import wearline
from wearline.formats import versions
from wearline.formats.params import Params
from wearline.formats.versioned import MARK
from wearline.models.hohsmm.chain import list_histories

# By format version. The values of a released version are never edited.
PINNED = {
    1: {
        "features.fused.WINDOW": 64,
        "features.levelled._LEAST_ROOM": 0.4,
        "features.steps.SMOOTHING": 0.3,
        "features.whitened._VAGUENESS": 3.0,
        "models.boosted.Pace": ["near", "standard", "oldest", "level"],
        "models.boosted.duty.DECAY": 2.0,
        "models.boosted.features.SPANS": 4,
        "models.boosted.features._AVERAGED_OUT": 30.0,
        "models.boosted.features._MOST_ERROR": 0.5,
        "models.boosted.slopes.Slopes": ["end", "life"],
        "models.boosted.slopes._FAR": 6.0,
        "models.boosted.slopes._LEAST_APART": 0.01,
        "models.boosted.slopes._NEAR": 0.1,
        "models.boosted.trees.DEPTH": 6,
        "models.countdown.posterior.SHORTEST_LIFE": 0.05,
        "models.countdown.sums.BASIS": 6,
        "models.distribution.LEVELS": [
            0.001, 0.005, 0.0125, *(k / 40 for k in range(1, 39)),
            0.965, 0.975, 0.985, 0.99, 0.995, 0.999,
        ],
        "models.hohsmm.chain._TAIL": 1e-6,
        "models.hsmm_sir.DWELL_BITS": 12,
        "models.hsmm_sir._TAIL": 0.01,
        "models.jump.filter.FIELDS": 6,
        "models.jump.process.Process": [
            "drift", "drift_spread", "power", "life", "diffusion", "jump_mean", "jump_spread",
            "rate_slope", "rate_start", "rate_top", "noise", "start", "start_spread",
            "limit_spread", "least_drift",
        ],
        "models.trend.POWERS": [0.5, 0.75, 1.0, 1.25, 1.5, 1.8, 2.2, 2.7, 3.3, 4.0, 5.0],
        "models.trend.RATES": [0.03, 0.08, 0.18, 0.35, 0.6, 0.9, 1.3, 1.8, 2.4, 3.1, 4.0, 5.2, 6.8],
        "models.trend.WANDERS": [0.01, 0.03, 0.08, 0.2],
        "models.trend._BINS": 32,
    }
}  # fmt: skip
PINNED[2] = PINNED[1] | {
    "models.allowance.LONG_SILENCE": 0.3,
    "models.allowance.SIZES": [0.0, 0.3, 0.65, 1.0],
    "models.allowance.YOUNG": 0.05,
    "models.allowance._FULL_BASELINE": 10.0,
    "detectors.anomaly.track.WINDOW": 10,
    "models.trend.Doubts": ["steady", "onset", "unlike"],
}
PINNED[3] = {name: one for name, one in PINNED[2].items() if "anomaly" not in name} | {
    "detectors.anomaly.smoothing.LAG_RATIO": 3.2,
    "detectors.anomaly.smoothing.LEAST_GAIN": 0.1,
    "detectors.anomaly.smoothing.MOST_GAIN": 0.3,
    "detectors.anomaly.smoothing.QUICKEST_LAG": 2.5,
    "models.allowance._UNDATED": 0.3,
    "models.duty.SHARES": [k / 32 for k in range(-8, 41)],
}

NEEDS_A_VERSION = (
    "Existing bundles or saved state depend on {}. To change it, raise that format's version, "
    "add a migration, and pin the new value for the new version."
)


def versioned_in(module):
    """Marked constants, and the fields of each NamedTuple that params store as a bare array."""
    for name, hint in inspect.get_annotations(module).items():
        if MARK in getattr(hint, "__metadata__", ()):
            yield f"{module.__name__}.{name}", getattr(module, name)
    for one in vars(module).values():
        if inspect.isclass(one) and Params in one.__mro__[1:]:
            for kind in (field.kind for field in one.declared if issubclass(field.kind, tuple)):
                yield f"{kind.__module__}.{kind.__name__}", kind._fields


@pytest.fixture(scope="module")
def present():
    return {
        name.removeprefix("wearline."): np.asarray(value).tolist()
        for module in pkgutil.walk_packages(wearline.__path__, "wearline.")
        if not module.name.endswith("__main__")
        for name, value in versioned_in(importlib.import_module(module.name))
    }


def test_every_versioned_constant_is_pinned(present):
    assert set(present) == set(PINNED[versions.BUNDLE]), "Pin new constants; rename moved ones."


def test_versioned_constants_keep_their_values(present):
    for name, pinned in PINNED[versions.BUNDLE].items():
        assert present.get(name) == pinned, NEEDS_A_VERSION.format(name)


def test_the_histories_of_hohsmm_keep_their_numbers():
    pinned = [[0, 0], [1, 1], [2, 2], [1, 0], [2, 0], [0, 1], [2, 1], [0, 2], [1, 2]]
    assert list_histories(3, 2).lags.tolist() == pinned, NEEDS_A_VERSION.format("their order")
