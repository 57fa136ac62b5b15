from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

from tests.models.papers import as_life, random_tensor, series_from, third_order_series
from wearline.domain.schema import Schema
from wearline.features.index import ScalarIndex
from wearline.models.base import allocate
from wearline.models.distribution import LEVELS
from wearline.models.hohsmm import HohsmmFilter, HohsmmParams
from wearline.models.hohsmm.chain import ChainParams, list_histories
from wearline.models.hohsmm.filter import Segmentation
from wearline_trainer.fit import hohsmm
from wearline_trainer.fit.hohsmm.decoder import decode
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.backtest import life_steps
from wearline_trainer.work import Context

MEANS, DWELLS = np.array([-1.0, 0.0, 1.0]), np.array([6.0, 4.0, 3.0])
RUNS = [tuple(run) for run in list_histories(3, 2).lags]
MOVES = np.random.default_rng(0).uniform(0.2, 1, (len(RUNS), 3)) * (
    np.array(RUNS)[:, :1] != np.arange(3)
)
MOVES /= MOVES.sum(axis=1, keepdims=True)


def model(hypotheses):
    chain = ChainParams(
        order=2,
        inclusion=[1.0, 1.0],
        classes=[3, 3],
        initial=[1.0, 0.0, 0.0],
        transitions=MOVES,
        means=MEANS,
        variances=np.ones(3),
        dwells=[DWELLS, np.zeros(3)],
        failure_state=2,
        reprieve=0.3,
    )
    params = HohsmmParams(
        index=ScalarIndex(mean=[0.0], loadings=[1.0], weights=[1.0], noise=[0.0]),
        levelling=None,
        hypotheses=hypotheses,
        segmentation=Segmentation(threshold=1, threshold_range=[0, 2], centres=MEANS, segments=9),
        chain=chain,
    )
    return HohsmmFilter(params, 400)


def exact_states(values):
    """By a dictionary of every (last two states, dwell)."""
    weights = {((0, 0), 1): 1.0}
    for step, value in enumerate(values):
        moved = defaultdict(float, {} if step else weights)
        for (run, dwell), weight in weights.items() if step else ():
            law = stats.poisson(DWELLS[run[0]] - 1)
            hazard = law.pmf(dwell - 1) / law.sf(dwell - 2)
            moved[run, dwell + 1] += weight * (1 - hazard)
            for state, chance in enumerate(MOVES[RUNS.index(run)]):
                if chance:
                    moved[(state, run[0]), 1] += (
                        weight * hazard * chance * (0.3 if run[0] == 2 else 1)
                    )
        weights = {
            key: weight * stats.norm.pdf(value, MEANS[key[0][0]]) for key, weight in moved.items()
        }
    found = np.bincount([run[0] for run, _ in weights], list(weights.values()), 3)
    return found / found.sum()


@pytest.mark.parametrize(("hypotheses", "tolerance"), [(500, 1e-5), (24, 0.05)])
def test_the_filter_is_exact_or_pruned_within_tolerance(hypotheses, tolerance):
    values, live, rows = (
        np.random.default_rng(1).normal(size=18),
        model(hypotheses),
        np.zeros(18, np.int64),
    )
    states = allocate(live, 1)
    live.update(states, life_steps(as_life("a", values), 400, rows, rows))
    found = np.bincount(live.chain.state[states[1][0]], states[0][0], 3)
    np.testing.assert_allclose(found, exact_states(values), atol=tolerance)


def test_remaining_life_matches_simulated_paths():
    random, lives = np.random.default_rng(2), []
    for _ in range(6000):
        run, steps = (0, 0), random.poisson(DWELLS[0] - 1)
        while run[0] != 2:
            run = (random.choice(3, p=MOVES[RUNS.index(run)]), run[0])
            steps += 1 + random.poisson(DWELLS[run[0]] - 1)
        lives.append(steps)
    live = model(24)
    found = live.forecast(allocate(live, 1), np.zeros(1, np.int64))[0]
    np.testing.assert_allclose(found[3:-6], np.quantile(lives, LEVELS[3:-6]), rtol=0.05, atol=0.8)


def test_recovers_the_papers_simulation():
    random = np.random.default_rng(3)
    series = [third_order_series(length, random) for length in (800, 900, 1000)]
    fleet = Fleet(
        Schema("t", "usage", "steps", ("x",)),
        1.0,
        2000,
        [as_life(k, one[0]) for k, one in enumerate(series)],
    )
    params, _ = hohsmm.fit(
        fleet, hohsmm.Settings(states=3, max_order=5, start="fleet", thresholds=20), Context()
    )
    assert params.chain.order == 3
    means = params.chain.means * params.index.loadings + params.index.mean
    rising = np.argsort(means)
    np.testing.assert_allclose(means[rising], [-3, 0, 3], atol=0.15)
    np.testing.assert_allclose(params.chain.dwells[0][rising], [15, 10, 5], atol=1.5)

    values, states = third_order_series(500, random)
    decoded = decode(params, params.index.apply(values[:, None])[0], random)
    assert (np.argsort(rising)[np.repeat(decoded.states, decoded.counts)] == states).mean() > 0.95


def test_the_papers_generator_follows_its_tensor():
    random = np.random.default_rng(4)
    tensor = random_tensor(random)
    path = series_from(tensor, 200_000, random)[1]
    states, counts = path[np.r_[True, np.diff(path) != 0]], np.zeros(tensor.shape)
    np.add.at(counts, (states[2:-1], states[1:-2], states[:-3], states[3:]), 1)
    often = counts.sum(axis=-1) > 500
    assert often.sum() >= 3 and not tensor[range(3), :, :, range(3)].any()
    np.testing.assert_allclose(
        counts[often] / counts[often].sum(axis=1)[:, None], tensor[often], atol=0.06
    )
