"""With few failures, `auto` leans on age as far as lives that were left out call for."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.models.papers import as_life
from tests.support import fleets
from wearline.domain.comparisons import Comparison
from wearline.domain.schema import Schema
from wearline.models import load_filter
from wearline.models.blending import leaned
from wearline.models.distribution import LEVELS, P05, P50, P95, mean
from wearline_trainer import train
from wearline_trainer.fit import auto
from wearline_trainer.fit.leaning import with_nearer_limit
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.backtest import backtest
from wearline_trainer.work import Context

HORIZON = 1000


def straight(share):
    return share


def with_a_plateau(share):
    """Wear that runs in, all but stops, and then runs away."""
    return 0.5 * (1 - np.exp(-share / 0.08)) + 0.5 * share**6


def life_of(name, shape, length, watched=np.inf, sign=1):
    ages = np.arange(int(min(length, watched)) + 1)
    path = shape(ages / length) + np.random.default_rng(length).normal(0, 0.004, len(ages))
    return as_life(name, sign * path, failed=length <= watched)


def fleet_of(shape, lengths, watched, sign=1):
    limit = Comparison("x", ">=" if sign > 0 else "<=", float(sign))
    schema = Schema("cycle", "usage", "cycles", ("x",), threshold=limit)
    lives = [life_of(k, shape, length, watched, sign) for k, length in enumerate(lengths)]
    return Fleet(schema, 1.0, HORIZON, lives)


def fitted(fleet):
    return auto.fit(fleet, auto.Settings(), Context(jobs=1))


def forecast(params, life, rows):
    return backtest(load_filter("auto", params.to_stored(), HORIZON), life, HORIZON, rows)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_plateau_is_not_taken_for_a_long_life(sign):
    params, summary = fitted(fleet_of(with_a_plateau, [50, 55, 60, 66, 72], 62, sign))
    life = life_of("new", with_a_plateau, 60, sign=sign)
    (ours,), (alone,) = (forecast(one, life, [24]) for one in (params, replace(params, lean=None)))
    assert mean(alone) > 2 * 36
    assert mean(ours) == pytest.approx(36, rel=0.35) and ours[P05] < 36 < ours[P95]
    assert summary["scores"]["auto"]["crps"] < summary["scores"]["trend"]["crps"] / 2
    members = auto.describe(params, None)["members"]
    assert [one["model"] for one in members] == ["trend", "age"] and members[1]["weight"] > 0.7


def test_a_path_that_tells_the_life_is_left_alone():
    params, summary = fitted(fleet_of(straight, [25, 40, 60, 90, 130], 70))
    assert params.lean is None and summary["scores"]["auto"] == summary["scores"]["trend"]


def test_records_that_stopped_short_are_evidence_where_one_failure_is_none():
    params, summary = fitted(fleet_of(with_a_plateau, [56, 60, 61, 62, 63], 58))
    assert params.lean.share > 0.5 and summary is None


def test_with_no_failure_there_is_no_age_to_lean_on():
    params, summary = fitted(fleet_of(with_a_plateau, [60, 61, 62], 58))
    assert params.lean is None and summary is None


def test_the_nearer_limit_ends_each_life_where_it_crosses():
    fleet = fleet_of(straight, [50, 100, 125, 400], 80)
    nearer = with_nearer_limit(replace(fleet, lives=[*fleet.lives, life_of("worn", np.exp, 9)]))
    assert nearer.schema.threshold.value == pytest.approx(0.64, abs=0.01)
    assert nearer.ends == pytest.approx([32, 64, 80, 80], abs=1)
    assert nearer.failed.tolist() == [True, True, True, False]


def test_noise_on_sound_parts_does_not_cross_the_nearer_limit():
    nearer = with_nearer_limit(fleet_of(straight, [50, *range(10_000, 10_008)], 80))
    assert nearer.schema.threshold.value == pytest.approx(0.5, abs=0.01) and nearer.failures == 1


@pytest.mark.parametrize(("median", "expected"), [(36, 64), (4, 3**2), (0, 0)])
def test_age_fades_out_as_the_limit_nears(median, expected):
    """Age counts for a half from 16 up, and so for an eighth at 4."""
    own, by_age = (np.full((1, len(LEVELS)), float(one)) for one in (median, 100))
    assert leaned(own, by_age, 0.5, 16.0)[0, P50] == pytest.approx(expected)


def test_a_second_limit_does_not_undo_the_lean():
    def table(lengths, watched):
        paths = {f"tool-{one}": life_of("", with_a_plateau, one, watched).signal for one in lengths}
        frames = (
            pd.DataFrame({"asset": name, "cycle": np.arange(1, len(path) + 1), "x": path})
            for name, path in paths.items()
        )
        return pd.concat(frames).assign(heat=lambda one: 1 + 0.01 * np.sin(one["cycle"]))

    bundle = train(table([50, 55, 58, 60, 66, 72], 62), threshold="x >= 0.97 or heat >= 3")
    found = fleets.after(bundle, table([61], 24))["tool-61"]
    assert found["rul"] == pytest.approx(36, rel=0.35) and found["rul_p05"] < 36 < found["rul_p95"]
    scores = bundle.summary["validation"]["scores"]
    assert scores["auto"]["crps"] < scores["limits"]["crps"] / 2
