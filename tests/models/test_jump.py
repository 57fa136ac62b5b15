from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from tests.models.papers import JUMP_PAPER, as_life, jump_path, passage_times
from tests.support.fleets import after
from wearline.models import load_filter
from wearline.models.base import allocate
from wearline.models.distribution import P05, P50, P95, mean
from wearline.models.jump import JumpFilter, JumpParams, Level
from wearline.models.jump.rates import Rates, expected, learn, posterior
from wearline_trainer import train
from wearline_trainer.fit.jump import Settings, fit_process
from wearline_trainer.scoring.backtest import backtest, life_steps

SMALL = JUMP_PAPER._replace(
    drift=0.3,
    life=200.0,
    jump_mean=6.0,
    jump_spread=2.0,
    rate_slope=0.02,
    rate_start=-2.0,
    rate_top=0.08,
)


def passages(process, gap, count=8000):
    keys = np.random.default_rng(0).integers(2**63, size=count).astype(np.uint64)
    return passage_times(
        process, 0.0, 5000.0, np.full(count, gap), np.full(count, process.drift), keys
    )


@pytest.mark.parametrize("gap", [2.0, 60.0])
def test_without_jumps_first_passage_is_inverse_gaussian(gap):
    law = stats.invgauss(1 / (SMALL.drift * gap), scale=gap**2)
    assert stats.kstest(passages(SMALL._replace(rate_top=0.0), gap), law.cdf).statistic < 0.02


@pytest.mark.parametrize("power", [1.0, 2.0])
def test_with_jumps_it_matches_euler_steps(power):
    process, random = SMALL._replace(power=power, diffusion=0.5), np.random.default_rng(1)
    stepped = [np.argmax(jump_path(process, 600, random) >= 90) - 0.5 for _ in range(4000)]
    assert stats.ks_2samp(passages(process, 90.0), stepped).statistic < 0.04


def test_the_filter_matches_a_grid_filter():
    process, random = (
        SMALL._replace(noise=2.0, start=-200.0, start_spread=1.0),
        np.random.default_rng(2),
    )
    observed = random.normal(jump_path(process, 150, random), process.noise)
    grid = np.arange(-230, -30, 0.1)
    density, moves = stats.norm.pdf(grid, -200, 1.0), np.arange(-400, 401) * 0.1
    for step, value in enumerate(observed):
        if step:
            rate = process.rate_top * special.ndtr(
                process.rate_start + process.rate_slope * (step - 0.5)
            )
            kernel = sum(
                stats.poisson.pmf(n, rate) * stats.norm.pdf(moves, 0.3 + 6 * n, np.sqrt(1 + 4 * n))
                for n in range(4)
            )
            density = np.convolve(density, kernel, "same")
        density *= stats.norm.pdf(value, grid, 2.0)
        density /= density.sum()
    as_read = Level(index=None, limit=0.0, scale=1.0)
    params = JumpParams(level=as_read, process=process, particles=4000, paths=50)
    model, rows = JumpFilter(params, 1000), np.zeros(150, np.int64)
    states = allocate(model, 1)
    model.update(states, life_steps(as_life("a", observed), 1000, rows, rows))
    particles, weights = states[0][0].reshape(-1, 6), np.exp(states[1][0].astype(float))
    level = np.average(particles[:, 0], weights=weights)
    variance = np.average(particles[:, 2] + (particles[:, 0] - level) ** 2, weights=weights)
    assert level == pytest.approx(density @ grid, abs=0.1)
    assert variance == pytest.approx(density @ (grid - density @ grid) ** 2, rel=0.1)


@pytest.mark.parametrize("estimator", ["em", "likelihood"])
def test_recovers_the_papers_process_from_one_path(estimator):
    path = jump_path(JUMP_PAPER, 70_000, np.random.default_rng(3))
    found = fit_process([np.c_[np.arange(70_000.0), path]], 70_000.0, Settings(estimator, "linear"))
    assert found.diffusion == pytest.approx(1.0, abs=0.02)
    assert found.drift == pytest.approx(0.01, abs=0.01)
    assert (found.jump_mean, found.jump_spread) == pytest.approx((20, 20), abs=8)
    ages = np.arange(70_000)
    ours, true = (
        np.cumsum(p.rate_top * special.ndtr(p.rate_start + p.rate_slope * ages))
        for p in (found, JUMP_PAPER)
    )
    assert np.abs(ours - true).max() < 0.35 * true[-1]


def test_recovers_noise_curvature_and_the_spread_of_drifts():
    process, random = (
        SMALL._replace(noise=1.0, drift_spread=0.15, power=1.6, jump_mean=15.0),
        np.random.default_rng(4),
    )
    paths = [
        np.c_[np.arange(200.0), random.normal(jump_path(process, 200, random), 1.0)]
        for _ in range(80)
    ]
    found = fit_process(paths, 200.0, Settings())
    for name in ("noise", "diffusion", "drift", "drift_spread", "power", "jump_mean"):
        assert getattr(found, name) == pytest.approx(getattr(process, name), rel=0.25), name


@pytest.mark.parametrize(("sign", "threshold"), [(1, "x>=900"), (-1, "x<=-900")])
def test_one_record_and_a_threshold_are_enough(sign, threshold):
    path = jump_path(SMALL._replace(rate_slope=0.0, rate_start=0.0), 1200, np.random.default_rng(5))
    frame = pd.DataFrame({"asset": "a", "cycle": np.arange(1200), "x": sign * path})
    estimate = after(train(frame, model="jump", threshold=threshold), frame)["a"]
    assert estimate["rul"] == pytest.approx((900 - path[-1]) / (0.3 + 0.04 * 6), rel=0.25)


def test_a_draws_expected_jumps_match_quadrature():
    for draw in ([6e-5, -5, 0.02], [-1e-4, 2, 0.5], [1e-12, -1, 0.1], [0.0, 0.0, 1.0]):
        for start, end in ((0, 70_000), (50_000, 50_001)):
            exact = integrate.quad(
                lambda t, d=draw: d[2] * special.ndtr(d[1] + d[0] * t), start, end
            )
            assert expected(np.array(draw), start, end) == pytest.approx(exact[0], rel=1e-5)


def test_an_assets_own_jumps_weigh_the_draws_as_bayes_rule_does():
    rates = Rates(
        draws=[[0.02, -2, 0.08], [0.0, 0.0, 0.03], [0.01, -1, 0.2]], shape=4.0, sizes_seen=4.0
    )
    evidence, jumped = rates.fresh(), np.isin(np.arange(1, 201), [90, 140, 170, 185, 199])
    for age, count in enumerate(np.cumsum(jumped), 1):
        learn(evidence, rates.draws, float(age), float(count), 0.0)
    factors, ages = np.linspace(1e-3, 8, 4000)[:, None], np.arange(200) + 0.5
    exact = []
    for slope, start, top in rates.draws:
        chances = stats.poisson.pmf(jumped, factors * top * special.ndtr(start + slope * ages))
        exact.append(chances.prod(axis=1) @ stats.gamma.pdf(factors[:, 0], 4, scale=1 / 4))
    found = posterior(evidence, rates.draws, rates.shape)[0]
    np.testing.assert_allclose(found, exact / np.sum(exact), rtol=1e-2)


def quantiles_after(model, path):
    live = load_filter("jump", model.params, model.horizon)
    return backtest(live, as_life("a", path), model.horizon, [len(path) - 1])[0]


def fitted_to(path, gap):
    frame = pd.DataFrame({"asset": "a", "cycle": np.arange(len(path)), "x": path})
    return train(frame, model="jump", threshold=f"x>={path[-1] + gap}")


def test_beyond_one_record_the_range_holds_the_truth():
    """The paper's process, ten times as fast. With θ as certain, most of these ranges miss."""
    process = JUMP_PAPER._replace(drift=0.1, rate_slope=6e-4, rate_top=0.2, life=7000.0)
    keys = np.random.default_rng(0).integers(2**63, size=500).astype(np.uint64)
    truth = passage_times(process, 7000.0, 1e5, np.full(500, 5000.0), np.full(500, 0.1), keys)
    held = []
    for seed in range(10):
        path = jump_path(process, 7000, np.random.default_rng(seed))
        low, high = quantiles_after(fitted_to(path, 5000), path)[[P05, P95]]
        held.append(np.mean((low <= truth) & (truth <= high)))
    assert np.mean(held) > 0.8


@pytest.mark.parametrize("change", [{"rate_top": 0.24}, {"jump_mean": 12.0, "rate_top": 0.12}])
def test_an_asset_whose_jumps_are_worse_than_in_training_is_learned_online(change):
    steady = SMALL._replace(rate_slope=0.0, rate_start=0.0, drift=0.02, diffusion=0.3)
    random = np.random.default_rng(6)
    model = fitted_to(jump_path(steady, 600, random), 2500)
    path = jump_path(steady._replace(**change), 2000, random)
    truth = (model.params["limit"] - path[-1]) / (0.02 + 0.12 * 6)
    certain = replace(model, params=model.params | {"rates": None})
    assert quantiles_after(model, path)[P50] == pytest.approx(truth, rel=0.3)
    assert quantiles_after(certain, path)[P05] > 1.5 * truth


HEALING = SMALL._replace(
    drift=1.0, diffusion=0.1, jump_mean=-2.0, jump_spread=0.2, rate_slope=0.0, rate_start=6.0,
    rate_top=0.2, start=-100.0,
)  # fmt: skip


def test_jumps_that_heal_never_cancel_the_wear():
    """They undo 0.4 a step, and the drift is 0.3. At the least wear, 100 takes 400 steps."""
    process = HEALING._replace(drift=0.3, drift_spread=1e-3)
    level = Level(index=None, limit=0.0, scale=1.0)
    older = JumpParams(level=level, process=process, particles=16, paths=400)
    rates = Rates(draws=[[0.0, 6.0, 0.2]], shape=10.0, sizes_seen=10.0)

    def forecast(params):
        return backtest(JumpFilter(params, 5000), as_life("a", np.array([-100.0])), 5000)[0]

    for own in (None, rates):
        floored = replace(older, rates=own, least_wear=0.25)
        assert mean(forecast(floored)) == pytest.approx(400, rel=0.06)
    assert forecast(older)[P05] == 5000  # A bundle from before the floor keeps its forecasts.


def test_the_least_wear_is_half_the_slowest_pace_with_the_healing_counted():
    random = np.random.default_rng(0)
    paths = [jump_path(HEALING, 101, random) for _ in range(3)]
    frames = [pd.DataFrame({"asset": k, "cycle": range(101), "x": paths[k]}) for k in range(3)]
    params = train(pd.concat(frames), model="jump", threshold="x>=0").params
    slowest = min(path[-1] - path[0] for path in paths) / 100
    assert params["least_wear"] * params["scale"] == pytest.approx(slowest / 2, rel=0.02)
