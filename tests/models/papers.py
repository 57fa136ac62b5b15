"""The simulated fleets of the published methods."""

import numpy as np
from scipy import special

from wearline.models.jump.passage import first_passage, pieces
from wearline.models.jump.process import Process
from wearline.numerics.jit import kernel
from wearline_trainer.lives import Life

# The fitted motor model of the hsmm-sir paper: dwell means and spreads, and P(the right label).
MOTOR_DWELLS = np.array([[16, 0.4], [90, 14.64], [54, 10.80], [14, 11.93], [27, 8.20]])
MOTOR_ACCURACY = np.array([1, 0.9556, 0.9259, 0.6429, 0.7778])

JUMP_PAPER = Process(
    drift=0.01,
    drift_spread=0.0,
    power=1.0,
    life=70_000.0,
    diffusion=1.0,
    jump_mean=20.0,
    jump_spread=20.0,
    rate_slope=6e-5,
    rate_start=-5.0,
    rate_top=0.02,
    noise=1e-3,
    start=0.0,
    start_spread=0.0,
    limit_spread=0.0,
)


def as_life(
    name: object, values: np.ndarray, end: float | None = None, failed: bool = True
) -> Life:
    """One sensor, read at every step from age 0."""
    steps = np.arange(len(values))
    last = float(steps[-1]) if end is None else end
    sensors, duty = values[:, None].copy(), np.empty((len(values), 0))
    return Life(str(name), steps, steps.astype(float), sensors, values, duty, last, failed)


def hmm_lives(
    count: int, random: np.random.Generator, outliers: float = 0.02, absorbed: int = 10
) -> list[Life]:
    """Four states, of which the last is failure and has `absorbed` readings; the paper has one."""
    lives = []
    for number in range(count):
        states = np.r_[np.repeat([1, 2, 3], random.geometric(0.1, 3)), [4] * absorbed]
        noise = np.where(random.random(len(states)) < outliers, 3.0, 0.5)
        values = random.normal(states * (1 + 0.1 * np.arange(len(states))), noise)
        lives.append(as_life(number, values, end=float((states < 4).sum())))
    return lives


def motor_labels(random: np.random.Generator) -> np.ndarray:
    """One life's labels, 0 to 4. A wrong label is that of the state before."""
    means, spreads = MOTOR_DWELLS.T
    dwells = np.maximum(random.gamma((means / spreads) ** 2, spreads**2 / means).round(), 1)
    states = np.repeat(np.arange(5), dwells.astype(int))
    return states - (random.random(len(states)) > MOTOR_ACCURACY[states])


def jump_path(process: Process, steps: int, random: np.random.Generator) -> np.ndarray:
    """The true level at each step, by Euler steps."""
    ages = np.arange(steps, dtype=float)
    rates = process.rate_top * special.ndtr(
        process.rate_start + process.rate_slope * (ages[1:] - 0.5)
    )
    counts = random.poisson(rates)
    spreads = np.sqrt(process.diffusion**2 + counts * process.jump_spread**2)
    shape = process.life * (ages / process.life) ** process.power
    drift = random.normal(process.drift, process.drift_spread)
    changes = drift * np.diff(shape) + random.normal(counts * process.jump_mean, spreads)
    return process.start + np.r_[0.0, np.cumsum(changes)]


def third_order_series(length: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Values and states, where the third lag surely matters: it tips a chance of 0.9 or 0.1."""
    tensor = np.zeros((3, 3, 3, 3))
    for last, second, third in np.ndindex(3, 3, 3):
        lower, upper = (state for state in range(3) if state != last)
        chance = 0.9 if (second == lower) == (third == last) else 0.1
        tensor[last, second, third, [lower, upper]] = chance, 1 - chance
    return series_from(tensor, length, random)


def random_tensor(random: np.random.Generator) -> np.ndarray:
    """The hohsmm paper's P(next state | last, second last, third last), with no self-transition."""
    u = random.random((2, 3, 3, 3))
    first, share = u**2 / (u**2 + (1 - u) ** 2)
    tensor = np.stack([first, share * (1 - first), (1 - share) * (1 - first)], axis=-1)
    tensor[range(3), :, :, range(3)] = 0.0
    return tensor / tensor.sum(axis=-1, keepdims=True)


def series_from(
    tensor: np.ndarray, length: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Values and states, with the means and the durations of that paper."""
    states, means, durations = [0, 1, 2], np.array([-3.0, 0.0, 3.0]), np.array([15, 10, 5])
    while len(states) < length:
        chances = np.cumsum(tensor[states[-1], states[-2], states[-3]])
        states.append(int(np.searchsorted(chances, random.random() * chances[-1], "right")))
    path = np.repeat(states, np.maximum(random.poisson(durations[states]), 1))[:length]
    return random.normal(means[path], 0.5), path


@kernel()
def passage_times(
    process: Process,
    age: float,
    horizon: float,
    gaps: np.ndarray,
    drifts: np.ndarray,
    keys: np.ndarray,
) -> np.ndarray:
    table, times = pieces(process, age, horizon), np.zeros(len(gaps))
    for path in range(len(gaps)):
        if gaps[path] > 0:
            times[path] = first_passage(process, table, age, gaps[path], drifts[path], keys[path])
    return times
