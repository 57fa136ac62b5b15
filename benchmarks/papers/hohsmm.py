"""`hohsmm` on its paper's random tensors, and on ten engines as in its case study.

The order is the number of past states that the next one depends on. The paper's simulation draws
the transitions of order 3 at random, and fits three sequences once. This repeats it with 20 seeds,
and allows orders up to 5:

                              order                              means               durations
    Wearline, over the seeds  3 in 17 seeds, 4 in two, 5 in one  −3.00, −0.01, 3.01  14.77, 9.52, 5.09
    their spread                                                 0.01, 0.02, 0.02    0.48, 0.37, 0.30
    published                 3                                  −2.96, −0.04, 2.95  14.99, 10.77, 4.70
    true                      3                                  −3, 0, 3            15, 10, 5

The paper's case study trains on six FD001 training engines and tests on four, against a capped RUL.
It shows charts, and gives neither an error nor its cap. This repeats it on ten random draws, over
whole lives, with a cap of 125:

    form                              order            capped RMSE  over the draws  age only
    the paper's index, `start=fleet`  2 in every draw  26.21        20.72 to 31.77  27.87
    default                           1 in every draw  18.04        11.53 to 30.54  27.87
    published                         2
"""

from dataclasses import replace

import numpy as np

from benchmarks.common import engines, fit, row, table
from benchmarks.papers.engines import SCHEMA
from tests.models.papers import as_life, random_tensor, series_from
from wearline_trainer.fit import hohsmm
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.evaluation import evaluate
from wearline_trainer.work import Context


def simulation():
    settings = hohsmm.Settings(states=3, max_order=5, start="fleet", ranges="model")
    orders, figures = [], []
    for seed in range(20):
        random = np.random.default_rng(seed)
        tensor, lengths = random_tensor(random), random.integers(800, 1001, 3)
        lives = [as_life(k, series_from(tensor, n, random)[0]) for k, n in enumerate(lengths)]
        params = hohsmm.fit(Fleet(SCHEMA, 1.0, 2000, lives), settings, Context(seed, jobs=1)).params
        means = params.chain.means * params.index.loadings + params.index.mean
        orders.append(params.chain.order)
        figures.append([np.sort(means), params.chain.dwells[0][np.argsort(means)]])
    table("`hohsmm`: three sequences of order 3, 20 seeds", "", "order", "means", "durations")
    row("mean", dict(enumerate(np.bincount(orders).tolist())), *np.mean(figures, axis=0).round(2))
    row("spread", "", *np.std(figures, axis=0).round(2))
    row("published", 3, [-2.96, -0.04, 2.95], [14.99, 10.77, 4.70])


def case_study():
    whole = engines(1)
    header = ("form", "orders", "RMSE", "least", "most", "age only")
    table("`hohsmm`: 6 engines to train and 4 to test, capped at 125, 10 draws", *header)
    for form, settings in (("start=fleet", {"start": "fleet"}), ("default", {})):
        orders, ours, floor = [], [], []
        for seed in range(10):
            drawn = [whole.records[i] for i in np.random.default_rng(seed).permutation(100)[:10]]
            bundle = fit(replace(whole, records=drawn[:6]), "hohsmm", ranges="model", **settings)
            tests = replace(whole, records=drawn[6:]).under(bundle.schema)
            scores = evaluate(bundle, tests, cap=125).scores
            orders.append(bundle.summary["details"]["order"])
            ours.append(scores["rmse"])
            floor.append(scores["age_only"]["rmse"])
        row(form, sorted(orders), np.mean(ours), min(ours), max(ours), np.mean(floor))


def main():
    simulation()
    case_study()
