"""Ridge against weighted least squares, from the paper's start and with its counts of states."""

from dataclasses import replace

import numpy as np

from benchmarks.common import engines, fit, official, rmse, row, table
from benchmarks.papers.engines import SCHEMA
from tests.models.papers import hmm_lives
from wearline.features.index import ScalarIndex
from wearline.models.distribution import mean
from wearline.models.hmm import HmmFilter
from wearline_trainer.fit import hmm
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.backtest import backtest
from wearline_trainer.work import Context

PAPER = {"search": "paper", "absorption": "free", "start": "fleet", "power": 1, "ranges": "model"}
PUBLISHED = {
    5: (9.58, 11.18),
    10: (9.58, 11.67),
    20: (9.27, 12.81),
    50: (8.61, 10.96),
    100: (9.14, 11.25),
}
TRUE_LINES = np.outer([1.0, 0.1], [1, 2, 3, 4])
ESTIMATORS = ("ridge", "wls")
HORIZON = 500


def on_engines():
    table("`hmm` on FD001", "states", "ridge RMSE", "MAE", "WLS RMSE", "MAE")
    lives, found = engines(1), {}
    for states in (4, 5, 6):
        cells = []
        for estimator in ESTIMATORS:
            bundle = fit(lives, "hmm", states=states, estimator=estimator, **PAPER)
            scores = official(bundle, 1).scores["uncapped"]
            cells += [scores["rmse"], scores["mae"]]
        row(states, *cells)
    for estimator in ESTIMATORS:
        found[estimator] = fit(lives, "hmm", estimator=estimator, **PAPER).summary["details"][
            "states"
        ]
    row("published", 37.51, 29.37, 50.54, 40.33)
    print(f"\nBIC chooses {found}")


def rul_error(params, lives):
    model = HmmFilter(params, HORIZON)
    misses = [mean(backtest(model, one, HORIZON)) - (one.end - one.age) for one in lives]
    return np.mean([rmse(one) for one in misses])


def lines(params):
    """Intercepts and slopes, in the simulation's own unit."""
    index = params.index
    return np.array([params.intercepts, params.slopes]) * index.loadings + [index.mean, [0.0]]


def true_model(params):
    return replace(
        params,
        index=ScalarIndex(mean=[0.0], loadings=[1.0], weights=[1.0], noise=[0.0]),
        stay=[0.9, 0.9, 0.9, 1.0],
        intercepts=TRUE_LINES[0],
        slopes=TRUE_LINES[1],
        scales=np.full(4, 0.5),
        oldest=float(HORIZON),
    )


def simulation(search, random):
    header = ("assets", "ridge", "published", "WLS", "published", "true model")
    table(f"`hmm`, search={search}: a record's RUL RMSE until absorption, 100 repeats", *header)
    misses = {}
    for size, published in PUBLISHED.items():
        errors = {name: [] for name in (*ESTIMATORS, "true")}
        for _ in range(100):
            fleet = Fleet(SCHEMA, 1.0, HORIZON, hmm_lives(size, random, absorbed=1))
            tests = hmm_lives(10, random, absorbed=1)
            for estimator in ESTIMATORS:
                settings = hmm.Settings(states=4, estimator=estimator, **PAPER | {"search": search})
                params = hmm.fit(fleet, settings, Context(jobs=1)).params
                errors[estimator].append(rul_error(params, tests))
                misses.setdefault((size, estimator), []).append(lines(params) - TRUE_LINES)
            errors["true"].append(rul_error(true_model(params), tests))
        ridge, wls, true = map(np.mean, errors.values())
        row(size, ridge, published[0], wls, published[1], true)

    header = ("assets", "ridge bias²", "variance", "MSE", "WLS bias²", "variance", "MSE")
    table("`hmm`: error of the intercepts and slopes, summed over the states", *header)
    for size in PUBLISHED:
        cells = []
        for own in (np.array(misses[size, estimator]) for estimator in ESTIMATORS):
            bias, variance = (own.mean(axis=0) ** 2).sum(), own.var(axis=0).sum()
            cells += [bias, variance, bias + variance]
        row(size, *cells)


def main():
    on_engines()
    for search in ("paper", "wide"):
        simulation(search, np.random.default_rng(0))
