"""Our kernels beside their peers, in CPU time.

These times are from an EPYC of family 25, and are for the model's arithmetic alone, without
preparing the sensors. hmmlearn runs its scaled forward pass on the same 14 states. `particles` runs
the same semi-Markov chain, with 1,000 particles. ProgPy runs its cheapest kind of model, a
vectorised drift.

    work                       Wearline (µs)  compared with                  its time (µs)  ratio
    forward filter step        0.054          hmmlearn, one reading          279            5,167
    forward filter step        0.054          hmmlearn, a row of a sequence  0.53           9.71
    particle step              1.930          `particles`                    79.20          41.03
    particle step              1.930          ProgPy filter                  1,096          568
    200 paths of 100 steps     21.970         ProgPy Monte Carlo             841,047        38,281
    200 paths of 70,000 steps  999.180        compiled Euler steps           153,876        154

The second row compares compiled code with compiled code, and depends on the processor: a
first-generation EPYC gives a ratio of 4.4. Two thirds of the forward step go to its 14 densities,
and a third to the recursion. It uses float64, so that it agrees with a reference implementation to
1e-9. On either processor, the step is under 0.5 % of what a message costs.

The fast simulation in the last row agrees with Euler steps. Over 4,000 paths, the mean is 69,628
against 69,584, and the spread is 3,534 against 3,518 (Kolmogorov-Smirnov p = 0.67).
"""

import json
import math
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
from scipy import special, stats

from benchmarks import peers
from benchmarks.common import row, table
from benchmarks.peers import PARTICLES, PATHS, STATES, best
from tests.models.papers import JUMP_PAPER, as_life, passage_times
from wearline.models.base import allocate
from wearline.models.hmm import forward
from wearline.models.hsmm_sir import Particles
from wearline_trainer.scoring.backtest import life_steps

PEERS = Path(__file__).resolve().parents[1] / ".venv-peers"  # particles pins numpy 1


def peer_times():
    if not (PEERS / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", PEERS], check=True)
        subprocess.run(
            [PEERS / "bin/pip", "install", "-q", "hmmlearn", "particles", "progpy"], check=True
        )
        (PEERS / "installed").touch()
    return json.loads(
        subprocess.check_output([PEERS / "bin/python", "-P", peers.__file__]).splitlines()[-1]
    )


def forward_step():
    count, lines = 100_000, np.array([np.linspace(-1, 3, STATES), np.zeros(STATES)])
    alphas, rows = np.tile(np.eye(STATES)[0], (1000, 1)), np.arange(count) % 1000
    readings = (
        np.ones(count, np.int64),
        np.zeros(count),
        np.random.default_rng(0).normal(size=count),
        np.zeros(count),
    )
    return best(
        lambda: forward(
            alphas, rows, rows, *readings, np.full(STATES, 0.9), lines, np.ones(STATES), 1.0
        ),
        count,
    )


def particle_step():
    values, model = (
        peers.observations(),
        Particles(np.c_[peers.MEANS, peers.SPREADS], PARTICLES, 1000),
    )
    rows = np.zeros(len(values), np.int64)
    steps, logs = (
        life_steps(as_life("a", values), 1000, rows, rows),
        -0.5 * (values[:, None] - np.arange(5)) ** 2,
    )
    return best(
        lambda: [model.update(allocate(model, 1), steps, logs) for _ in range(20)], 20 * len(values)
    )


def passages(process, gap, horizon, paths):
    keys = np.random.default_rng(0).integers(2**63, size=paths).astype(np.uint64)
    gaps, drifts = np.full(paths, gap), np.full(paths, process.drift)
    return lambda: passage_times(process, 0.0, horizon, gaps, drifts, keys)


@numba.njit(fastmath=True)
def euler(random, rates, limit, paths):
    """The paper's process. The jump rates are tabulated, and a step draws one normal number."""
    times = np.full(paths, float(len(rates)))
    for path in range(paths):
        level, until_jump = 0.0, -math.log(random.random())
        for step in range(len(rates)):
            level += 0.01 + random.standard_normal()
            until_jump -= rates[step]
            if until_jump < 0:
                level, until_jump = (
                    level + 20 + 20 * random.standard_normal(),
                    -math.log(random.random()),
                )
            if level >= limit:
                times[path] = step + 0.5
                break
    return times


def main():
    times, random = peer_times(), np.random.default_rng(0)
    rates = JUMP_PAPER.rate_top * special.ndtr(
        JUMP_PAPER.rate_start + JUMP_PAPER.rate_slope * np.arange(200_000)
    )
    times["compiled Euler steps"] = best(lambda: euler(random, rates, 1500.0, PATHS))
    short = passages(JUMP_PAPER._replace(drift=1.0, rate_top=0.0), 100.0, 1000.0, PATHS)
    ours = {
        "forward filter step": (
            forward_step(),
            {"hmmlearn, one reading": 500, "hmmlearn, a row of a sequence": 10},
        ),
        "particle step": (particle_step(), {"particles": 20, "ProgPy filter": 200}),
        "200 paths of 100 steps": (
            best(lambda: [short() for _ in range(100)], 100),
            {"ProgPy Monte Carlo": 1000},
        ),
        "200 paths of 70,000 steps": (
            best(passages(JUMP_PAPER, 1500.0, 2e5, PATHS)),
            {"compiled Euler steps": 25},
        ),
    }
    table("Kernels", "work", "ours (µs)", "peer", "theirs (µs)", "ratio", "target")
    for work, (seconds, rivals) in ours.items():
        for peer, target in rivals.items():
            row(
                work,
                f"{seconds * 1e6:,.3f}",
                peer,
                times[peer] * 1e6,
                times[peer] / seconds,
                target,
            )
    exact, stepped = passages(JUMP_PAPER, 1500.0, 2e5, 4000)(), euler(random, rates, 1500.0, 4000)
    print(
        f"\nOver 4,000 paths: mean {exact.mean():,.0f} against {stepped.mean():,.0f}, spread {exact.std():,.0f} "
        f"against {stepped.std():,.0f}, Kolmogorov-Smirnov p = {stats.ks_2samp(exact, stepped).pvalue:.2f}"
    )
