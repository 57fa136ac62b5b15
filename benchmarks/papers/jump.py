"""`jump` on its paper's record, on simulated fleets and on measured data.

This fits one simulated path of 70,000 steps. μ and σ are the drift and its noise, μ_g and σ_g
describe the size of a jump, and θ's three parts describe how the rate of jumps rises.

                  μ       σ      μ_g    σ_g    likeliest θ
    true          0.0100  1.000  20.00  20.00  6.0e-05, −5.00, 0.020
    `em`          0.0065  0.998  21.81  22.11  2.6e-05, −4.50, 1.000
    `likelihood`  0.0065  0.998  21.88  22.12  3.2e-05, −4.87, 0.974
    published     0.011   0.996  19.3   20.1   6.1e-05, −5.68, 0.022

One path fixes μ only to ±0.004, and about 40 jumps cannot fix θ. So a bundle keeps 256 draws of θ
that fit the record. Each asset weighs them by its own jumps as they come, and also learns its own
rate and size of jumps.

This table judges forecasts beyond the record, with the limit 5,000 away. Each of 30 records has its
own fit, and the ranges are medians over them. "Covers" is the share of true futures inside the
range.

    forecast                         at the record's end  covers  10,000 steps later, with no new fit  covers
    Wearline                         16,592 to 57,942     0.91    12,679 to 31,246                     0.95
    with the likeliest θ as certain  16,964 to 19,931     0.09    10,301 to 12,591                     0.03
    true process                     22,422 to 27,273     0.90    16,756 to 21,189                     0.90

With many records the fit is close to the truth. These are 400 simulated paths, forecast at each
tenth of life:

    model                     RMSE   90 % covers
    fitted to 60 other paths  26.08  0.91
    true                      25.74  0.92

On measured data, each failure is forecast by a fit to the other lives:

    set                                     RMSE   90 % covers  age only  covers
    `laser_gaas` (h)                        621    0.81         929       0.96
    `battery_nasa`, 4 clean cells (cycles)  36.61  0.93         37.53     1.00

Each set has three failures. On the batteries, whose jumps are recoveries of capacity, `jump` is
no better than age, and it needs its floor under the wear that the recoveries leave. These cells showed
that need, so they are no blind trial. `auto` uses `trend` and age for such fleets.
"""

from dataclasses import replace

import numpy as np

from benchmarks.common import history, rmse, row, table
from benchmarks.decisions import left_out
from tests.models.papers import JUMP_PAPER, as_life, jump_path, passage_times
from wearline.models.distribution import P05, P95, mean
from wearline.models.jump import JumpFilter, JumpParams, Level
from wearline_trainer.fit import jump
from wearline_trainer.fit.jump.rates import central, fit_rates
from wearline_trainer.scoring.backtest import backtest

STEPS, FURTHER, GAP, HORIZON = 70_000, 10_000, 5000.0, 500_000
AS_READ = Level(index=None, limit=0.0, scale=1.0)


def estimates(random):
    table("`jump`: one path of 70,000 steps", "", "μ", "σ", "μ_g", "σ_g", "θ")
    path = np.c_[np.arange(float(STEPS)), jump_path(JUMP_PAPER, STEPS, random)]
    fits = {
        name: jump.fit_process([path], STEPS, jump.Settings(name, "linear"))
        for name in ("em", "likelihood")
    }
    for name, p in ({"true": JUMP_PAPER} | fits).items():
        theta = f"{p.rate_slope:.1e}, {p.rate_start:.2f}, {p.rate_top:.3f}"
        row(name, f"{p.drift:.4f}", f"{p.diffusion:.3f}", p.jump_mean, p.jump_spread, theta)


def fitted(paths, life, random):
    """With θ as certain, and with its uncertainty."""
    process = jump.fit_process(paths, life, jump.Settings())
    certain = JumpParams(level=AS_READ, process=process, particles=64, paths=400)
    rates = fit_rates(*jump.increments_of(paths), process, random)
    return certain, replace(certain, process=central(process, rates), rates=rates)


def beyond_the_record(random):
    """The limit is GAP away at the time of each forecast; the truth is 2,000 true futures."""
    found = {}
    for _ in range(30):
        path = jump_path(JUMP_PAPER, STEPS + FURTHER, random)
        forms = fitted([np.c_[np.arange(float(STEPS)), path[:STEPS]]], STEPS, random)
        for age in (STEPS, STEPS + FURTHER):
            keys = random.integers(2**63, size=2000).astype(np.uint64)
            futures = (np.full(2000, GAP), np.full(2000, JUMP_PAPER.drift), keys)
            truth = passage_times(JUMP_PAPER, age - 1.0, float(HORIZON), *futures)
            level = replace(AS_READ, limit=path[age - 1] + GAP)
            for name, params in zip(("θ as certain", "Wearline"), forms, strict=True):
                process = params.process._replace(start=params.process.start - level.limit)
                model = JumpFilter(replace(params, level=level, process=process), HORIZON)
                own = backtest(model, as_life("a", path[:age]), HORIZON, [age - 1])[0]
                held = np.mean((own[P05] <= truth) & (truth <= own[P95]))
                found.setdefault((age, name), []).append([held, own[P05], own[P95]])
            found.setdefault((age, "true"), []).append([0.9, *np.quantile(truth, [0.05, 0.95])])
    header = ("age", "form", "90 % covers", "median 5 %", "median 95 %")
    table("`jump`: fitted to one record, with the limit 5,000 away, 30 records", *header)
    for key, own in found.items():
        row(*key, np.mean(own, axis=0)[0], *np.median(own, axis=0)[1:])


def fleets(random):
    true = JUMP_PAPER._replace(
        drift=0.25, drift_spread=0.05, life=300.0, diffusion=0.6, noise=0.7, start=-150.0, start_spread=0.01,
        jump_mean=6.0, jump_spread=2.0, rate_slope=0.012, rate_start=-2.0, rate_top=0.1,
    )  # fmt: skip
    lives = []
    for number in range(460):
        level = jump_path(true, 2000, random)
        level = level[: np.argmax(level >= 0) + 1]
        lives.append(as_life(number, random.normal(level, true.noise)))
    paths = [np.c_[life.age, life.signal] for life in lives[:60]]
    params = fitted(paths, 300.0, random)[1]
    table("`jump`: 400 simulated paths, at each tenth of life", "model", "RMSE", "90 % covers")
    tests = [(life, (life.end * np.arange(1, 10) / 10).astype(int)) for life in lives[60:]]
    truth = np.concatenate([life.end - at for life, at in tests])
    forms = {"fitted to 60 others": params, "true": replace(params, process=true, rates=None)}
    for name, own in forms.items():
        model = JumpFilter(own, 2000)
        quantiles = np.concatenate([backtest(model, life, 2000, at) for life, at in tests])
        covered = (quantiles[:, P05] <= truth) & (truth <= quantiles[:, P95])
        row(name, rmse(mean(quantiles) - truth), covered.mean())


def measured():
    table("`jump`, leaving one failure out", "set", "RMSE", "90 % covers", "age only", "covers")
    cells = history("battery_nasa", threshold="capacity_ah<1.4", sensors="capacity_ah")
    clean = replace(
        cells,
        records=[one for one in cells.records if one.asset in ("B0005", "B0006", "B0007", "B0018")],
    )
    lasers = history("laser_gaas", threshold="current_increase_pct>=10")
    for name, whole in (
        ("laser_gaas (h)", lasers),
        ("battery_nasa, 4 clean cells (cycles)", clean),
    ):
        row(name, *left_out(whole, "jump"), *left_out(whole, "age"))


def main():
    for study in (estimates, beyond_the_record, fleets):
        study(np.random.default_rng(0))
    measured()
