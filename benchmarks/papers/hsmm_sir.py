"""The particle filter against a plain semi-Markov model, on motors from the paper's model.

The paper divides its index into five labels by thresholds on the second derivative, and does not
give them. That derivative is smooth only with hindsight. So Wearline finds where the average
training life passes 20, 40, 60 and 80 % of its final curvature, and takes the index's levels there
as the edges between labels.

The paper's motor data is private, so this test simulates the labels of 100 motors from the paper's
fitted model. A dwell is the time spent in a stage.

                               fitted                        true
    dwell means                16.0, 90.9, 54.8, 14.3, 27.9  16, 90, 54, 14, 27
    dwell spreads              0.8, 14.0, 11.7, 13.3, 9.0    0.4, 14.64, 10.8, 11.93, 8.2
    chance of the right label  1.00, 0.95, 0.93, 0.64, 0.77  1.00, 0.96, 0.93, 0.64, 0.78

The paper compares its filter with a plain semi-Markov model. Here that is the forward recursion
over the stages alone, which counts the dwell of the likeliest and adds up mean dwells. These are
means over 100 other motors:

                     within ±20 %  published   RMSE   published
    particle filter  59 %          90 to 97 %  17.33  1.82 to 4.95
    plain            62 %          90 to 96 %  16.29  2.21 to 5.56

The paper's small gain from particles is not reproduced. Its errors are out of reach on these data:
with dwell spreads as wide as its own, a new motor's life is uncertain by 23 steps.
"""

import numpy as np

from benchmarks.common import rmse, row, table
from tests.models import papers
from wearline.models.base import allocate
from wearline.models.distribution import mean
from wearline.models.hsmm_sir import Particles
from wearline_trainer.fit import hsmm_sir
from wearline_trainer.scoring.backtest import life_steps
from wearline_trainer.work import Context


def by_particles(model, logs, number):
    states, rows = allocate(model, len(logs)), np.arange(len(logs))
    life = papers.as_life(number, np.zeros(len(logs)))
    model.update(states, life_steps(life, 1000, np.maximum(rows - 1, 0), rows), logs)
    return mean(model.forecast(states, rows))


def by_plain_hsmm(hazard, dwells, logs):
    """The forward recursion over states alone, with the dwell counted in the likeliest one."""
    states = np.arange(len(dwells))
    later = dwells[::-1].cumsum()[::-1] - dwells
    chances, likeliest, spent, found = np.eye(len(dwells))[0], 0, np.zeros(len(dwells), int), []
    for step, own in enumerate(logs):
        if step:
            leaving = chances * hazard[states, spent]
            chances = chances - leaving + np.r_[0.0, leaving[:-1]]
        chances = chances * np.exp(own)
        chances /= chances.sum()
        spent[likeliest] += step > 0 and chances.argmax() == likeliest
        likeliest = chances.argmax()
        found.append(chances @ (np.maximum(dwells - 1 - spent, 0) + later))
    return np.array(found)


def main():
    random = np.random.default_rng(0)
    series = [np.tile(papers.motor_labels(random), (2, 1)).T.astype(float) for _ in range(200)]
    settings = hsmm_sir.Settings(power=1.0, rounds=20)
    training = [(one, True) for one in series[:100]]
    params = hsmm_sir.fit_stages(training, np.arange(4) + 0.5, settings, Context(jobs=1))
    table("`hsmm-sir`: 100 motors simulated from the paper's model", "", "ours", "true")
    row("dwell means", params.dwells[:, 0].round(1), papers.MOTOR_DWELLS[:, 0])
    row("dwell spreads", params.dwells[:, 1].round(1), papers.MOTOR_DWELLS[:, 1])
    row("right label", np.diag(params.emissions).round(2), papers.MOTOR_ACCURACY.round(2))

    model, logs = (
        Particles(params.dwells, 1000, 1000),
        list(map(params.log_densities, series[100:])),
    )
    truths = [np.arange(len(one))[::-1] for one in logs]
    estimates = {
        "particles": [by_particles(model, one, number) for number, one in enumerate(logs)],
        "plain": [by_plain_hsmm(model.hazard, params.dwells[:, 0], one) for one in logs],
    }
    table("`hsmm-sir`: means over 100 other motors", "filter", "within ±20 %", "RMSE")
    for name, own in estimates.items():
        pairs = list(zip(own, truths, strict=True))
        hits = [np.mean(np.abs(found - truth) <= 0.2 * truth) for found, truth in pairs]
        row(name, np.mean(hits), np.mean([rmse(found - truth) for found, truth in pairs]))
