"""`age`, `trend`, the trees of `boosted`, and the arithmetic under all of them."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from scipy import stats
from sklearn.tree import ExtraTreeRegressor

from tests.support.fleets import after, fed
from wearline.domain.comparisons import Comparison
from wearline.domain.schema import Schema
from wearline.models.age import AgeFilter, AgeParams
from wearline.models.boosted.trees import DEPTH, walk
from wearline.models.distribution import LEVELS, P05, P95, mean, probability_within
from wearline.models.untrained import limit_bundle
from wearline.numerics import fastmath
from wearline_trainer import train
from wearline_trainer.fit.boosted.trees import lay_out
from wearline_trainer.survival import kaplan_meier, smooth_survival


def test_fast_arithmetic_is_accurate():
    for x in np.linspace(-50, 50, 201):
        assert fastmath.exp(x) == pytest.approx(np.exp(x), rel=1e-12)
        assert fastmath.log(np.exp(x)) == pytest.approx(x, abs=1e-11)
        assert fastmath.exp32(np.float32(x)) == pytest.approx(np.exp(x), rel=2e-5)
    for p in LEVELS:
        assert fastmath.normal_quantile(p) == pytest.approx(stats.norm.ppf(p), abs=3e-3)


@pytest.mark.parametrize("draw", [fastmath.uniform, fastmath.uniform32])
def test_hashed_counters_are_uniform_and_independent(draw):
    first, second = (np.array([draw(key, n) for n in range(20_000)]) for key in (1, 2))
    assert stats.kstest(first, "uniform").pvalue > 0.001
    assert max(abs(np.corrcoef(first, other)[0, 1]) for other in (second, np.roll(first, 1))) < 0.03


def test_quantiles_give_the_mean_and_the_probabilities():
    law = stats.gamma(4, scale=20)
    assert mean(law.ppf(LEVELS)) == pytest.approx(law.mean(), rel=0.003)
    for time in (10.0, 60.0, 200.0):
        assert probability_within(law.ppf(LEVELS), time) == pytest.approx(law.cdf(time), abs=0.002)


def test_age_conditions_on_having_survived():
    law, ages = stats.weibull_min(3, scale=100), np.linspace(0, 400, 801)
    model = AgeFilter(AgeParams(ages=ages, hazard=-law.logsf(ages)), 400)
    np.testing.assert_allclose(
        model.at(np.array([80.0]))[0], law.isf(law.sf(80) * (1 - LEVELS)) - 80, atol=0.02
    )


def test_survival_agrees_with_lifelines_and_the_truth():
    random, law = np.random.default_rng(0), stats.weibull_min(3, scale=100)
    lives, stops = law.rvs(600, random_state=random), random.uniform(20, 220, 600)
    ends, failed = np.minimum(lives, stops), lives <= stops
    times, survival = kaplan_meier(ends, failed)
    np.testing.assert_allclose(
        survival, KaplanMeierFitter().fit(ends, failed).predict(times), atol=1e-9
    )
    np.testing.assert_allclose(smooth_survival(ends, failed, times), law.sf(times), atol=0.05)


def test_the_kernel_walks_trees_as_scikit_learn_does():
    table = np.random.default_rng(1).normal(size=(400, 5)).astype(np.float32)
    learner = ExtraTreeRegressor(max_depth=DEPTH, min_samples_leaf=15, random_state=0).fit(
        table, table[:, 0] * table[:, 1]
    )
    splits, thresholds, leaves = (part[None] for part in lay_out(learner))
    found = walk(
        table, splits.astype(np.uint16), thresholds.astype(np.float32), leaves.astype(np.float32)
    )
    np.testing.assert_allclose(found, learner.predict(table), rtol=1e-6)


def limit(test="x>=600"):
    return limit_bundle(
        Schema("cycle", "usage", "cycles", ("x",), threshold=Comparison.parse(test))
    )


def path(shape, life=300, noise=4.0, seed=0, asset="a"):
    cycle = np.arange(1, life + 1)
    x = np.random.default_rng(seed).normal(100 + 500 * shape(cycle / life), noise)
    return pd.DataFrame({"asset": asset, "cycle": cycle, "x": x})


SHAPES = {
    "linear": lambda u: u,
    "power": lambda u: u**2.5,
    "exponential": lambda u: np.expm1(3 * u) / np.expm1(3),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("life", [60, 3000])
def test_a_bare_limit_starts_wide_and_narrows_on_the_truth(shape, life):
    quantiles = fed(limit(), path(SHAPES[shape], life))[1].quantiles
    widths = quantiles[:, P95] - quantiles[:, P05]
    assert widths[1] > 10 * widths[life // 2] > 15 * widths[int(0.9 * life)]
    for share in (0.6, 0.85):
        own, truth = quantiles[int(share * life) - 1], life - int(share * life)
        assert own[P05] <= truth <= own[P95]
        assert mean(own) == pytest.approx(truth, rel=0.25)


def test_a_falling_limit_mirrors_a_rising_one():
    frame = path(SHAPES["power"])[:200]
    assert after(limit("x<=-600"), frame.assign(x=-frame["x"]))["a"]["rul"] == pytest.approx(
        after(limit(), frame)["a"]["rul"]
    )


def test_a_flat_path_and_a_spike_raise_no_alert():
    frame = path(lambda u: 0 * u, 500)
    frame.loc[250, "x"] = 900
    assert fed(limit(), frame)[1].alerts == []


def test_reaching_the_limit_is_critical():
    estimate = after(limit(), path(lambda u: 1.1 * u))["a"]
    assert (estimate["rul"], estimate["health"], estimate["level"]) == (0, 0, "critical")


def test_paths_teach_even_when_none_failed():
    lives = np.random.default_rng(2).integers(200, 400, 20)
    history = pd.concat(
        [
            path(SHAPES["power"], life, seed=k, asset=f"p{k}")[: int(0.7 * life)]
            for k, life in enumerate(lives)
        ]
    )
    early = path(SHAPES["power"], seed=99)[:90]
    taught, untaught = (
        after(bundle, early)["a"] for bundle in (train(history, threshold="x>=600"), limit())
    )
    assert taught["rul"] == pytest.approx(210, rel=0.2)
    assert taught["rul_p95"] - taught["rul_p05"] < 0.7 * (untaught["rul_p95"] - untaught["rul_p05"])
