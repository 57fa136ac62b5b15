"""A limit with little or nothing to learn from: flat paths, healthy history, few failures."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.models.test_small_models import SHAPES, path
from tests.support.fleets import after, fed
from wearline.domain.comparisons import Comparison
from wearline.domain.schema import Schema
from wearline.models.distribution import P05, P50, P95
from wearline.models.trend import untrained_params, with_doubts
from wearline.models.untrained import limit_bundle
from wearline_trainer import train

SCHEMA = Schema("cycle", "usage", "cycles", ("x",), threshold=Comparison.parse("x>=600"))


def flat(share):
    return 0 * share


def ramp(share):
    return np.clip(share - 0.6, 0, None) / 0.4


@pytest.mark.parametrize("life", [None, 400])
@pytest.mark.parametrize(("slope", "noise"), [(0, 0.0), (0, 0.1), (0, 4.0), (-0.05, 1.0)])
def test_a_path_that_does_not_near_its_limit_is_beyond_the_horizon(life, slope, noise):
    bundle = limit_bundle(SCHEMA, life)
    estimate = after(bundle, path(lambda share: slope * share, 200, noise))["a"]
    assert estimate["status"] == "beyond_horizon"
    assert estimate["rul_p50"] == pytest.approx(bundle.horizon * bundle.step)
    assert 50 < estimate["rul_p05"] < 400  # 200 quiet cycles promise no more than about as many


def test_a_slow_rise_is_not_taken_for_flat():
    estimate = after(limit_bundle(SCHEMA), path(SHAPES["linear"], 20_000, 0.2)[:200])["a"]
    assert estimate["status"] == "ok"
    assert estimate["rul_p05"] < 19_800 < estimate["rul_p95"] < 200_000


def test_a_rise_that_ends_beyond_the_horizon_says_so():
    estimate = after(limit_bundle(SCHEMA, 400), path(SHAPES["linear"], 100_000, 0.01)[:300])["a"]
    assert estimate["status"] == "beyond_horizon"


@pytest.mark.parametrize("drifting", [0, 1, 12])
def test_healthy_history_warns_as_early_as_a_bare_limit(drifting):
    """Some of the healthy records may creep up, at a pace that would take a hundred times longer."""
    records = [
        path(lambda share, k=k: 0.01 * share * (k < drifting), 200, 1.0, k, f"h{k}")
        for k in range(12)
    ]
    trained = train(pd.concat(records).assign(failed=0), threshold="x>=600")
    frame = path(ramp, 200, 1.0, seed=99)
    ours, bare = (fed(one, frame)[1].quantiles for one in (trained, limit_bundle(SCHEMA)))
    for row in (150, 170, 190):
        left = 199 - row
        assert ours[row, P05] < left < ours[row, P95]
        assert abs(np.log(ours[row, P50] / left)) < abs(np.log(bare[row, P50] / left)) + 0.25
    assert after(trained, frame[:110])["a"]["status"] == "beyond_horizon"
    ours, bare = (
        [one["age"] for one in fed(own, frame)[1].alerts] for own in (trained, limit_bundle(SCHEMA))
    )
    assert 120 < ours[0] <= bare[0] + 2  # and none while it is new, or flat


def test_a_trained_prior_from_before_the_doubts_is_left_as_it_was():
    bare = untrained_params(600.0, True)
    trained = replace(bare, powers=bare.powers[::-1])
    assert with_doubts(trained) is trained and with_doubts(bare).doubts.steady > 0.5
    assert "doubts" not in bare.to_stored()


@pytest.mark.parametrize("noise", [0.0, 4.0, 15.0])
@pytest.mark.parametrize("share", [0.3, 0.5, 0.8])
def test_the_wide_range_of_a_bare_limit_moves_neither_mean_nor_median(noise, share):
    bundle, frame = limit_bundle(SCHEMA), path(SHAPES["linear"], 300, noise)[: int(300 * share)]
    sharp = replace(bundle, params=bundle.params | {"doubts": np.zeros(3), "blur": 0.0})
    ours, theirs = (after(one, frame)["a"] for one in (bundle, sharp))
    for figure in ("rul", "rul_p50"):
        assert ours[figure] == pytest.approx(theirs[figure], rel=0.02)
        assert ours[figure] == pytest.approx(300 * (1 - share), rel=0.1 if noise < 10 else 0.25)
    assert ours["rul_p05"] < 0.4 * ours["rul_p50"] < 0.25 * ours["rul_p95"]
