import itertools

import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from scipy import stats

from tests.models.papers import hmm_lives
from wearline.models.distribution import mean, mixture_quantiles
from wearline.models.hmm import forward, passage_cdfs
from wearline_trainer.fit.hmm import Settings, run_em
from wearline_trainer.fit.hmm.emissions import (
    choose_shrinkage,
    common_lines,
    huber_scale,
    ridge_line,
)
from wearline_trainer.fit.hmm.smoothing import Timeline, smooth

STAY = np.array([0.7, 0.8, 0.6])
LINES = np.array([[0.0, 1.0, 2.5], [0.02, -0.05, 0.1], [0.8, 0.6, 1.1]])


def filtered(values, stay, lines):
    rows, count = np.zeros(len(values), np.int64), len(values)
    alpha, ages = np.eye(len(stay))[:1].copy(), np.arange(count, dtype=float)
    elapsed = np.minimum(np.arange(count), 1)
    forward(
        alpha,
        rows,
        rows,
        elapsed,
        ages,
        values,
        np.zeros(count),
        stay,
        lines[:2].copy(),
        lines[2] ** 2,
        1.0,
    )
    return alpha[0]


def every_path(values):
    """Each path's joint density with the values."""
    moves = np.diag(STAY) + np.diag(1 - STAY[:-1], 1)
    for rest in itertools.product(range(3), repeat=len(values) - 1):
        path = np.array([0, *rest])
        means = LINES[0, path] + LINES[1, path] * np.arange(len(values))
        yield (
            path,
            moves[path[:-1], path[1:]].prod()
            * np.nanprod(stats.norm.pdf(values, means, LINES[2, path])),
        )


VALUES = np.array([0.1, 0.4, np.nan, 1.3, 0.8, 2.9])


def test_filter_matches_every_path():
    expected = np.zeros(3)
    for path, weight in every_path(VALUES):
        expected[path[-1]] += weight
    np.testing.assert_allclose(filtered(VALUES, STAY, LINES), expected / expected.sum(), atol=1e-9)


def test_smoother_matches_every_path_that_ends_in_failure():
    expected, total = np.zeros((6, 3)), 0.0
    for path, weight in every_path(VALUES):
        weight *= (path[-1] == 2) * (1 - STAY[2])
        expected[np.arange(6), path] += weight
        total += weight
    timeline = Timeline(
        VALUES, np.arange(6.0), np.array([0, 6]), np.array([True]), np.zeros(6, int)
    )
    weights, _, log_likelihood = smooth(timeline, STAY, LINES, pinned=True)
    np.testing.assert_allclose(weights, expected / total, atol=1e-9)
    assert log_likelihood == pytest.approx(np.log(total), abs=1e-9)


def test_filter_matches_hmmlearn_on_flat_lines():
    stay, lines = np.array([0.95, 0.9, 1.0]), LINES * [[1], [0], [1]]
    oracle = GaussianHMM(3, init_params="")
    oracle.startprob_, oracle.transmat_ = np.eye(3)[0], np.diag(stay) + np.diag(1 - stay[:-1], 1)
    oracle.means_, oracle.covars_ = lines[0, :, None], lines[2, :, None] ** 2
    values = oracle.sample(60, random_state=4)[0]
    for end in range(1, 60, 4):
        expected = oracle.predict_proba(values[:end])[-1]
        np.testing.assert_allclose(
            filtered(values[:end, 0].copy(), stay, lines), expected, atol=1e-7
        )


def test_a_million_steps_stay_finite():
    alpha = filtered(np.random.default_rng(0).standard_cauchy(1_000_000), STAY, LINES)
    assert alpha.sum() == pytest.approx(1.0, abs=1e-9)


@pytest.mark.parametrize("absorbs", [False, True])
def test_mean_life_is_that_of_the_fundamental_matrix(absorbs):
    stay = np.array([0.95, 0.9, 0.93, 1.0 if absorbs else 0.8])
    working = 3 if absorbs else 4
    transient = (np.diag(stay) + np.diag(1 - stay[:-1], 1))[:working, :working]
    expected = np.linalg.solve(np.eye(working) - transient, np.ones(working)) - (not absorbs)
    times, cdfs = passage_cdfs(stay, 600, absorbs)
    np.testing.assert_allclose(
        mean(mixture_quantiles(np.eye(4), cdfs, times))[:working], expected, rtol=0.02
    )


def test_unshrunk_line_is_weighted_least_squares():
    ages, values, weights = np.random.default_rng(1).uniform(0.1, 9, (3, 40))
    slope, intercept = np.polyfit(ages, values, 1, w=np.sqrt(weights))
    assert ridge_line(ages, values, weights, 0.0) == pytest.approx((intercept, slope))
    assert ridge_line(ages, values, weights, 3.0)[1] == pytest.approx(slope / 4)


def test_huber_scale_is_unbiased_and_shrugs_off_outliers():
    residuals = np.random.default_rng(2).normal(0, 2, 20_000)
    assert huber_scale(residuals, np.ones(20_000)) == pytest.approx(2, rel=0.02)
    residuals[::100] = 500
    assert huber_scale(residuals, np.ones(20_000)) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(("slope", "shrunk"), [(0.0, True), (1.0, False)])
def test_only_a_real_slope_survives_cross_validation(slope, shrunk):
    ages = np.tile(np.arange(50.0), 10)
    values = slope * ages + np.random.default_rng(3).normal(size=500)
    timeline = Timeline(
        values, ages, np.arange(0, 501, 50), np.ones(10, bool), np.arange(500) // 50 % 5
    )
    assert (choose_shrinkage(timeline, np.ones((500, 1)))[0] > 1) == shrunk


def test_em_never_loses_likelihood_and_recovers_the_papers_model():
    lives = hmm_lives(150, np.random.default_rng(5), outliers=0.0)
    timeline = Timeline.of([(life, life.values[:, 0]) for life in lives])
    fitted = run_em(timeline, Settings(estimator="wls", absorption="free", rounds=200), 4)
    assert np.diff(fitted.log_likelihoods).min() > -0.05
    np.testing.assert_allclose(fitted.stay[:3], 0.9, atol=0.02)
    np.testing.assert_allclose(fitted.lines[1], [0.1, 0.2, 0.3, 0.4], atol=0.02)


def test_the_papers_start_is_one_regression_with_intercepts_set_off():
    lives = hmm_lives(20, np.random.default_rng(6), absorbed=1)
    assert all(life.age[-1] == life.end for life in lives)
    timeline = Timeline.of([(life, life.values[:, 0]) for life in lives])
    intercepts, slopes, scales = common_lines(timeline, 4)
    np.testing.assert_allclose(
        [slopes[0], intercepts.mean()], np.polyfit(timeline.ages, timeline.values, 1)
    )
    assert np.ptp(slopes) == np.ptp(scales) == 0 and (np.diff(intercepts) > 0).all()
