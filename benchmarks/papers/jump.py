"""`jump` on its paper's record, on simulated fleets and on measured data."""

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
