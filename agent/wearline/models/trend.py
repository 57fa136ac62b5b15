"""`trend`: each asset's own path to a limit, from few failures or none.

The distance past the limit is x(t) = a + b g(t) + B(g(t)) + sensor noise, where g is a power of
age or an exponential in it, and B is a Brownian motion: real paths wander from any formula.
Every shape and amount of wander is filtered over a thinned record of the path, and weighed by
its evidence. The prior is on the failure time T, which fixes b, so that a flat path is not
mistaken for the foot of a steep one. One more hypothesis is that the path is steady: b ≤ 0.
"""

from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np

from wearline.formats.params import Array, require
from wearline.formats.versioned import Versioned
from wearline.models.base import Layout, States, Steps, branch
from wearline.models.blending import CalibratedParams, calibrated
from wearline.models.distribution import LEVELS, NORMAL_LEVELS, P50, mean, quantiles_from_cdf
from wearline.models.signals import WEAR_INDEX, Diagnosis
from wearline.numerics.fastmath import exp, log
from wearline.numerics.jit import kernel

# The grids of shapes and wanders. Their points are judgements: they run from a path that slows to a
# steep knee, and _MISFIT covers what lies between them.
POWERS: Versioned[np.ndarray] = np.array([0.5, 0.75, 1.0, 1.25, 1.5, 1.8, 2.2, 2.7, 3.3, 4.0, 5.0])
# The exponential shapes' growth rates, each multiplied by the present age.
RATES: Versioned[np.ndarray] = np.array(
    [0.03, 0.08, 0.18, 0.35, 0.6, 0.9, 1.3, 1.8, 2.4, 3.1, 4.0, 5.2, 6.8]
)
# The Brownian motion's standard deviation at the present age, as a share of the rise so far.
WANDERS: Versioned[np.ndarray] = np.array([0.01, 0.03, 0.08, 0.2])
SHAPES = len(POWERS) + len(RATES)
CELLS = 64  # bins of remaining life; a second pass narrows them to the likely span

# No shape on the grid is exact, so this share of the distance to the limit is added as an error.
_MISFIT = 0.08
# The number of bins in the thinned record. It is even, because full bins merge in pairs.
_BINS: Versioned[int] = 32
_AGE, _USED, _WIDTH, _NOISE, _TRIPLES, _RECENT = range(6)  # then two readings as (age, x)
_HEADER = _RECENT + 4
_NEGLIGIBLE = 12.0  # a shape whose log evidence is this far under the best is skipped, for speed
_RATE_WIDTHS = np.log(np.gradient(np.log(RATES)))
_LINEAR = int(np.flatnonzero(POWERS == 1)[0])
# With no typical life, P(T > t) falls as t to the minus this: slowly, as no scale is known.
_TAIL = 0.3
_REACH = 100.0  # the cells span this many horizons, so that a slow path is not forced to end early


class Doubts(NamedTuple):
    """Prior probabilities of cases that neither training nor a guess at the life covers."""

    steady: float  # that the path does not move toward the limit
    onset: float  # that such a path starts to wear after all, and ends at a T from the prior
    unlike: float  # that the typical life says nothing of this one


NO_DOUBTS = Doubts(0.0, 0.0, 0.0)
# These are set by judgement, for a bare limit without and with a guess at the life. A flat path
# then has its median beyond the horizon, and a 5 % chance of failing within about as long again as
# it has run.
_WITHOUT_A_GUESS = Doubts(steady=0.6, onset=0.25, unlike=0.0)
_WITH_A_GUESS = _WITHOUT_A_GUESS._replace(steady=0.1, unlike=0.1)
# This is the least blur, in tenths, at which the range held 90 % of the paths in seven data sets.
_UNTRAINED_BLUR = 0.6


class TrendParams(CalibratedParams):
    limit: float
    rising: bool
    powers: Annotated[np.ndarray, Array(len(POWERS))]  # log weights
    wanders: Annotated[np.ndarray, Array(len(WANDERS))]  # log weights
    exponential: Annotated[np.ndarray, Array(3)]  # log weight; centre and spread of log(rate × T)
    blur: float  # see `blurred`
    # The centre and spread of log T. With a spread of 0, the centre is only how long assets are
    # known to last, and with both 0, only the age gives a scale.
    life: Annotated[np.ndarray, Array(2)]
    doubts: Doubts | None = None  # see `with_doubts`

    def check(self) -> None:
        require(self.exponential[2] > 0, "exponential")
        require(all(0 <= share <= 1 for share in self.doubts or ()), "doubts")


class Prior(NamedTuple):
    """The part of `TrendParams` that the kernels take."""

    powers: np.ndarray
    wanders: np.ndarray
    exponential: np.ndarray
    life: np.ndarray
    steady: float
    onset: float
    unlike: float


def untrained_params(limit: float, rising: bool, life: float | None = None) -> TrendParams:
    """A prior set by judgement, which favours a straight path and little wander."""
    powers = np.array([1, 1, 12, 2, 2, 2, 2, 1, 1, 0.5, 0.5])
    return TrendParams(
        limit=limit,
        rising=rising,
        powers=np.log(0.65 * powers / powers.sum()),
        wanders=np.log([0.3, 0.3, 0.25, 0.15]),
        exponential=np.array([np.log(0.35), np.log(2.5), 0.6]),
        blur=0.15,
        life=np.array([np.log(life), 0.7]) if life else np.zeros(2),
    )


def with_doubts(params: TrendParams) -> TrendParams:
    """Add doubts to `untrained_params`. They are not stored, so that a bare limit keeps its id."""
    untrained = untrained_params(params.limit, params.rising)
    if params.doubts or not np.allclose(params.powers, untrained.powers):
        return params
    doubts = _WITH_A_GUESS if params.life[1] > 0 else _WITHOUT_A_GUESS
    return replace(params, doubts=doubts, blur=_UNTRAINED_BLUR)


def blurred(quantiles: np.ndarray, blur: float) -> np.ndarray:
    """Widen the quantiles by an error of size `blur` in log time, for bends that no shape has."""
    median = quantiles[:, P50, None] + 1e-9
    reach = np.hypot(np.log(quantiles / median + 1e-12), blur * NORMAL_LEVELS)
    return median * np.exp(np.sign(NORMAL_LEVELS) * reach)


def blurred_evenly(quantiles: np.ndarray, blur: float) -> np.ndarray:
    """Like `blurred`, but widen the upper half only so far that the mean does not move."""
    added = blurred(quantiles, blur) - quantiles
    lost, gained = -mean(np.minimum(added, 0.0)), mean(np.maximum(added, 0.0))
    added[:, P50:] *= np.minimum(lost / (gained + 1e-300), 1.0)[:, None]
    return quantiles + added


class TrendFilter:
    PARAMS = TrendParams
    signals = (WEAR_INDEX,)

    def __init__(self, params: TrendParams, horizon: int) -> None:
        self.limit, self.sign = params.limit, 1.0 if params.rising else -1.0
        params = with_doubts(params)
        doubts = params.doubts or NO_DOUBTS
        self.prior = Prior(params.powers, params.wanders, params.exponential, params.life, *doubts)
        self.horizon, self.blur, self.calibration = float(horizon), params.blur, params.calibration
        # Params without doubts were calibrated with `blurred`, and so must keep it.
        self.blurred = blurred_evenly if params.doubts else blurred
        self.reach = self.horizon * (_REACH if any(doubts) else 1.0)

    def fresh(self) -> tuple[np.ndarray, ...]:
        """The state is a header, followed by each bin's count, mean age and mean x."""
        state = np.zeros(_HEADER + 3 * _BINS)
        state[_WIDTH], state[_RECENT:_HEADER] = 1, np.nan
        return (state,)

    def layout(self) -> Layout:
        header = {"age": _AGE, "bins_used": _USED, "bin_width": _WIDTH}
        noise = {"noise": _NOISE, "noise_count": _TRIPLES}
        tables = {"recent": slice(_RECENT, _HEADER), "bins": slice(_HEADER, None)}
        return {"path": {**header, **noise, **tables}}

    def update(self, states: States, steps: Steps) -> None:
        past = self.sign * (steps.signal - self.limit)
        _update(states[0], steps.source, steps.target, steps.age, past)

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        quantiles = _forecast(states[0], rows, self.prior, self.reach)
        quantiles = np.minimum(self.blurred(quantiles, self.blur), self.horizon)
        return calibrated(quantiles, self.calibration, self.horizon)

    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        """The followed column as last read, in its own unit."""
        return {"wear_index": self.limit + self.sign * states[0][rows, _HEADER - 1]}

    def posterior(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The edges of the cells of remaining life, P(shape, wander, cell | wear) and P(steady)."""
        return _posterior(state, self.prior, self.reach)


@kernel()
def _update(
    states: np.ndarray, source: np.ndarray, target: np.ndarray, ages: np.ndarray, past: np.ndarray
) -> None:
    for i in range(len(source)):
        state = branch(states, source[i], target[i])
        state[_AGE] = ages[i]
        if not np.isnan(past[i]):
            _learn_noise(state, ages[i], past[i])
            _add_to_bins(state, ages[i], past[i])


@kernel(allocates=False)
def _learn_noise(state: np.ndarray, age: float, x: float) -> None:
    """Estimate the noise from how far each reading lies off the line through its neighbours."""
    first_age, first, middle_age, middle = state[_RECENT:_HEADER]
    if age > first_age:
        share = (middle_age - first_age) / (age - first_age)
        square = (middle - first - share * (x - first)) ** 2 / (1 + share**2 + (1 - share) ** 2)
        state[_TRIPLES] += 1
        state[_NOISE] += (square - state[_NOISE]) / min(state[_TRIPLES], 100.0)
    state[_RECENT], state[_RECENT + 1] = middle_age, middle
    state[_RECENT + 2], state[_RECENT + 3] = age, x


@kernel()
def _add_to_bins(state: np.ndarray, age: float, x: float) -> None:
    bins, used = state[_HEADER:].reshape(_BINS, 3), int(state[_USED])
    if used == 0 or bins[used - 1, 0] >= state[_WIDTH]:
        if used == _BINS:
            for k in range(_BINS // 2):
                bins[k, 0] = 2 * state[_WIDTH]
                for field in (1, 2):
                    bins[k, field] = (bins[2 * k, field] + bins[2 * k + 1, field]) / 2
            used, state[_WIDTH] = _BINS // 2, 2 * state[_WIDTH]
        bins[used, 0] = bins[used, 1] = bins[used, 2] = 0.0
        used += 1
    state[_USED], last = used, bins[used - 1]
    last[0] += 1
    last[1] += (age - last[1]) / last[0]
    last[2] += (x - last[2]) / last[0]


@kernel(inline=True, allocates=False)
def _shape(shape: int, ratio: float) -> float:
    """g at this multiple of the last reading's age, with g(0) = 0 and g(1) = 1."""
    if shape < len(POWERS):
        return exp(min(POWERS[shape] * log(ratio + 1e-12), 200.0))
    rate = RATES[shape - len(POWERS)]
    return (exp(min(rate * ratio, 200.0)) - 1.0) / (exp(rate) - 1.0)


@kernel(allocates=False)
def _filter(
    bins: np.ndarray, g: np.ndarray, noise: float, wander: float, vague: float, out: np.ndarray
) -> None:
    """Kalman filter for (x, b). Fills `out`: log evidence, x, b, and the three covariances."""
    x, b, xx, xb, bb, evidence = bins[0, 2], 0.0, noise / bins[0, 0], 0.0, vague, 0.0
    for k in range(1, len(bins)):
        rise = g[k] - g[k - 1]
        x += b * rise
        xx += rise * (2 * xb + rise * bb + wander)
        xb += rise * bb
        variance, surprise = xx + noise / bins[k, 0], bins[k, 2] - x
        evidence -= 0.5 * (surprise**2 / variance + log(variance))
        gain_x, gain_b = xx / variance, xb / variance
        x, b = x + gain_x * surprise, b + gain_b * surprise
        xx, xb, bb = xx - gain_x * xx, xb - gain_x * xb, max(bb - gain_b * xb, 0.0)
    # Divide the vague prior on b out again: the prior on T takes its place.
    out[0] = evidence + 0.5 * b * b / vague
    out[1], out[2], out[3], out[4], out[5] = x, b, xx, xb, bb


@kernel()
def _fit_shapes(state: np.ndarray, prior: Prior) -> tuple[np.ndarray, float]:
    """Returns `_filter`'s results and the wander [SHAPES, WANDERS, 7], and the last bin's age."""
    bins = state[_HEADER:].reshape(_BINS, 3)[: int(state[_USED])]
    then, distance = max(bins[-1, 1], 1e-6), max(abs(bins[0, 2]), abs(bins[-1, 2]), 1e-100)
    # Until a few readings show the noise, it is taken for a few percent of the way to the limit.
    doubt = 1.0 / (1.0 + state[_TRIPLES]) ** 3
    noise = (
        state[_NOISE] * (1 + 2 / (1 + state[_TRIPLES])) + (doubt + 1e-4) * (0.03 * distance) ** 2
    )
    rise = max(bins[:, 2].max() - bins[:, 2].min(), 0.01 * distance)
    fits, g = np.empty((SHAPES, len(WANDERS), 7)), np.empty(len(bins))
    for shape in range(SHAPES):
        for k in range(len(bins)):
            g[k] = _shape(shape, bins[k, 1] / then)
        for w in range(len(WANDERS)):
            fit = fits[shape, w]
            fit[6] = (WANDERS[w] * rise) ** 2
            _filter(bins, g, noise, fit[6], (30 * distance) ** 2, fit)
            fit[0] += prior.wanders[w]
    return fits, then


@kernel(inline=True, allocates=False)
def _life_density(prior: Prior, end: float, now: float) -> float:
    """The prior density of log T: a Student around the typical life, mixed with a wider Lomax."""
    # The Lomax hazard is about constant up to the age `scale`.
    scale = max(exp(min(prior.life[0], 200.0)) - 1.0, 0.0)
    free = _TAIL * end / (end + scale) * exp(-_TAIL * log((end + scale) / (now + 0.5 + scale)))
    if prior.life[1] <= 0:
        return free
    z = (log(end) - prior.life[0]) / prior.life[1]
    typical = 0.375 / prior.life[1] * exp(-2.5 * log(1.0 + z * z / 4))
    return prior.unlike * free + (1.0 - prior.unlike) * typical


@kernel()
def _life_chances(prior: Prior, now: float, edges: np.ndarray) -> np.ndarray:
    """The prior probability of failing in each cell."""
    chances = np.empty(CELLS)
    for j in range(CELLS):
        early, late = now + edges[j] + 0.5, now + edges[j + 1] + 0.5
        chances[j] = _life_density(prior, (early + late) / 2, now) * log(late / early) + 1e-300
    return chances


@kernel(inline=True, allocates=False)
def _log_shape_prior(prior: Prior, shape: int, end: float, then: float) -> float:
    if shape < len(POWERS):
        return prior.powers[shape]
    weight, centre, spread = prior.exponential
    z = (log(RATES[shape - len(POWERS)] * end / then) - centre) / spread
    return weight + _RATE_WIDTHS[shape - len(POWERS)] - 0.5 * z * z - log(2.5066 * spread)


@kernel()
def _weigh(
    fits: np.ndarray, prior: Prior, now: float, then: float, edges: np.ndarray
) -> tuple[np.ndarray, float]:
    """Reaching the limit at T takes b = −x / (g(T) − 1); its density under each fit is the weight.

    Returns P(shape, wander, cell) given that the path wears, and the chance that it is steady.
    """
    logs, best_fit = np.full((SHAPES, len(WANDERS), CELLS), -np.inf), fits[:, :, 0].max()
    rises, priors, lives = np.empty(CELLS + 1), np.empty(CELLS), _life_chances(prior, now, edges)
    for j in range(CELLS):
        lives[j] = log(lives[j])
    for shape in range(SHAPES):
        if fits[shape, :, 0].max() < best_fit - _NEGLIGIBLE:
            continue
        for j in range(CELLS + 1):
            rises[j] = max(_shape(shape, (now + edges[j]) / then) - 1.0, 1e-9)
        for j in range(CELLS):
            end = now + 0.5 + (edges[j] + edges[j + 1]) / 2
            priors[j] = lives[j] + _log_shape_prior(prior, shape, end, then)
        for w in range(len(WANDERS)):
            evidence, x, b, xx, xb, bb, wander = fits[shape, w]
            for j in range(CELLS):
                rise = (rises[j] + rises[j + 1]) / 2
                # The last term keeps a sharp forecast from slipping between two cells.
                blur = (min(abs(b), abs(x) / rise) * (rises[j + 1] - rises[j])) ** 2 / 12
                variance = xx + rise * (2 * xb + rise * bb + wander) + blur + 1e-200
                variance += (_MISFIT * x) ** 2
                density = -0.5 * ((x + b * rise) ** 2 / variance + log(variance))
                logs[shape, w, j] = evidence + priors[j] + density + log(rise + 0.05)
    chances, best = logs.reshape(-1), logs.max()
    for k in range(len(chances)):
        chances[k] = exp(chances[k] - best) if chances[k] > best - 40 else 0.0
    wearing, steady = logs.sum(), 0.0
    for w in range(len(WANDERS)):
        evidence, _, b, _, _, bb, _ = fits[_LINEAR, w]
        density = -0.5 * (max(b, 0.0) ** 2 / (bb + 1e-200) + log(bb + 1e-200))
        steady += prior.steady * exp(max(min(evidence + density - best, 200.0), -200.0))
    return logs / wearing, steady / (steady + (1.0 - prior.steady) * wearing + 1e-300)


@kernel()
def _edges(low: float, high: float, near: float) -> np.ndarray:
    edges = np.empty(CELLS + 1)
    for j in range(CELLS + 1):
        edges[j] = (low + near) * ((high + near) / (low + near)) ** (j / CELLS) - near
    edges[0], edges[-1] = low, high
    return edges


@kernel()
def _cdf(chances: np.ndarray) -> np.ndarray:
    cdf = np.zeros(CELLS + 1)
    for j in range(CELLS):
        cdf[j + 1] = cdf[j] + chances[:, :, j].sum()
    return cdf


@kernel()
def _posterior(
    state: np.ndarray, prior: Prior, reach: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The posterior, found on a coarse grid and then on a fine one over the likely span."""
    now = state[_AGE]
    near = 0.02 * now + 0.5
    edges = _edges(0.0, reach, near)
    if state[_USED] < 2:
        chances = np.zeros((SHAPES, len(WANDERS), CELLS))
        for j in range(CELLS):
            early, late = now + edges[j] + 1.0, now + edges[j + 1] + 1.0
            chances[0, 0, j] = _life_density(prior, late, now) * log(late / early)
        return edges, chances / chances.sum(), prior.steady
    fits, then = _fit_shapes(state, prior)
    chances, steady = _weigh(fits, prior, now, then, edges)
    if steady > LEVELS[0]:  # a path that may be steady could end in any cell, so none is dropped
        return edges, chances, steady
    cdf = _cdf(chances)
    low, high = max((cdf < 1e-4).sum() - 2, 0), min((cdf < 1 - 1e-4).sum() + 1, CELLS)
    edges = _edges(edges[low], edges[high], near)
    return edges, _weigh(fits, prior, now, then, edges)[0], 0.0


@kernel()
def _forecast(states: np.ndarray, rows: np.ndarray, prior: Prior, reach: float) -> np.ndarray:
    quantiles = np.empty((len(rows), len(LEVELS)))
    for i in range(len(rows)):
        state = states[rows[i]]
        edges, chances, steady = _posterior(state, prior, reach)
        cdf = _cdf(chances)
        if steady > 0:
            lives = _life_chances(prior, state[_AGE], edges)
            scale, onset = prior.onset / lives.sum(), 0.0
            for j in range(CELLS):
                onset += scale * lives[j]
                cdf[j + 1] += steady * (onset - cdf[j + 1])
        quantiles_from_cdf(edges, cdf, quantiles[i])
    return quantiles
