"""Learning how operating conditions speed up wear, from how long each life lasted under them.

    log(length of life) + log(mean pace) = level + spread × normal noise

A life that did not fail counts as at least that long. The mean pace is taken to second order, from
the mean and the covariance of each life's terms, so the fit never goes over the readings again.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from wearline.formats.acceleration import Acceleration, Seen, Term, design
from wearline.formats.bundle import Bundle
from wearline.planning.acceleration import Z90, is_too_unsure, paces, weighted_conditions
from wearline_trainer.lives import Fleet, Life

_MOST_LIVES = 4000  # More lives would only cost time.
_MOST_TERMS = 40
_SPARE_FAILURES = 5  # The scatter takes this many failures, beyond one for each effect.
_PRIOR_SPREAD = 10.0  # A wide prior keeps the effects finite when conditions move together.
_LEAST_SCATTER = 0.02  # Log life is taken to scatter at least this much.
_FORM_GAIN = 1.0  # Another form must gain this much log likelihood to replace the earlier one.
_CURVE_GAIN = 2.3  # A second term must gain this too, which chance does once in a hundred.
_TOGETHER = 0.8  # Other conditions are blamed if they explain this share of one's variance.


class _Exposure(NamedTuple):
    life: Life
    weights: np.ndarray  # [steps] summing to 1
    conditions: np.ndarray  # [steps, conditions] in their own units

    @property
    def mean(self) -> np.ndarray:
        return self.weights @ self.conditions


class _Fit(NamedTuple):
    log_likelihood: float
    effects: np.ndarray
    covariance: np.ndarray


def fit_acceleration(bundle: Bundle, fleet: Fleet) -> Acceleration | None:
    """None if there are no conditions. The lives must be on their counted age."""
    lives = _exposures(bundle, fleet) if bundle.schema.conditions else []
    return _fit_acceleration(bundle, lives) if lives else None


def _exposures(bundle: Bundle, fleet: Fleet) -> list[_Exposure]:
    first, scales = len(bundle.schema.sensors), bundle.preparation["condition_scales"]
    center, found = bundle.preparation["center"][first : first + len(scales)], []
    for life in fleet.lives[:: 1 + len(fleet.lives) // _MOST_LIVES]:
        if life.end > 0 and len(life.age):
            weights, conditions = weighted_conditions(life.age, life.duty * scales + center)
            if weights.any():
                conditions = np.where(np.isnan(conditions), conditions[-1], conditions)
                found.append(_Exposure(life, weights / weights.sum(), conditions))
    return found


def _fit_acceleration(bundle: Bundle, lives: list[_Exposure]) -> Acceleration:
    names, words = bundle.schema.conditions, dict(bundle.schema.words)
    pooled = np.concatenate([one.conditions for one in lives])
    means = np.array([one.mean for one in lives])
    # The range leaves out the very ends, where one wild reading would sit.
    lows, highs = np.quantile(pooled, [0.001, 0.999], axis=0)
    lows, highs = np.minimum(lows, means.min(axis=0)), np.maximum(highs, means.max(axis=0))
    doubts: list[str | None] = []
    forms: dict[int, list[list[Term]]] = {}  # by column: the terms that might stand for it
    for k, name in enumerate(names):
        if highs[k] - lows[k] <= 1e-6 * abs(highs[k]):
            doubts.append(f"it was always {highs[k]:.4g}")
        elif name in words:
            doubts.append("it is a fact in words")
            forms[k] = [
                [Term(k, "word", x, 1.0) for x in np.unique(means[:, k].round())[1:].tolist()]
            ]
        elif _follows_age(lives, k):
            doubts.append("it changed with age in much the same way in every life")
        else:
            doubts.append(None)
            forms[k] = _forms(k, pooled[:, k], means[:, k])
    count = sum(len(own[0]) for own in forms.values())
    failures = len({one.life.asset for one in lives if one.life.failed})
    terms, fit = list[Term](), _Fit(0.0, np.zeros(0), np.zeros((0, 0)))
    if count > _MOST_TERMS:
        doubts = [doubt or "there are too many conditions to tell apart" for doubt in doubts]
    elif failures < count + _SPARE_FAILURES:
        few = f"that takes {count + _SPARE_FAILURES} assets that failed, and it has {failures}"
        doubts = [doubt or few for doubt in doubts]
    elif count:
        terms, fit = _best_fit(lives, forms, failures)
        for k in range(len(names)):
            doubts[k] = doubts[k] or _doubt(k, names, terms, fit, pooled, means)
    figures = np.c_[lows, highs, means.min(axis=0), means.max(axis=0), _widest_gaps(pooled)]
    seen = [Seen._make([*own, doubt]) for own, doubt in zip(figures.tolist(), doubts, strict=True)]
    found = Acceleration(seen, terms, fit.effects, fit.covariance, np.zeros(len(terms)), 0.0, 1.0)
    by_life = [[part[-1] for part in paces(found, one.weights, one.conditions)] for one in lives]
    pace, usual = (np.mean(part, axis=0) for part in zip(*by_life, strict=True))
    return replace(found, usual=usual, usual_pace=float(pace))


def _widest_gaps(values: np.ndarray) -> np.ndarray:
    """[conditions, 2] the widest gap between percentiles, which a few stray values cannot fill."""
    marks = np.quantile(values, np.linspace(0.005, 0.995, 100), axis=0, method="nearest")
    widest = np.diff(marks, axis=0).argmax(axis=0)
    return np.take_along_axis(marks, np.array([widest, widest + 1]), axis=0).T


def _follows_age(lives: list[_Exposure], k: int) -> bool:
    """Whether a condition drifts with age, so that it differs in long lives without causing them."""
    ages = np.concatenate([one.life.age for one in lives])
    values = np.concatenate([one.conditions[:, k] for one in lives])
    means = np.array([one.mean[k] for one in lives])
    # The trend comes from changes within lives, since only the mildest conditions reach old age.
    within = values - np.repeat(means, [len(one.weights) for one in lives])
    powers = [(one.life.age[:, None] / max(ages.max(), 1.0)) ** [0.5, 1, 2] for one in lives]
    own = np.array([one.weights @ part for one, part in zip(lives, powers, strict=True)])
    centred = np.concatenate([part - mean for part, mean in zip(powers, own, strict=True)])
    trend = own @ np.linalg.lstsq(centred, within)[0]
    return bool((means - trend).var() < 0.5 * means.var())


def _forms(k: int, values: np.ndarray, means: np.ndarray) -> list[list[Term]]:
    """The forms to try: a power law if the values are positive, an exponential, and a curve."""
    center, scale = float(values.mean()), float(values.std())
    linear = Term(k, "linear", center, scale)
    forms = [[Term(k, "log", center, scale / center)]] if values.min() > 0 else []
    forms.append([linear])
    if len(np.unique((means / scale).round(1))) > 2:
        forms.append([linear, Term(k, "square", center, scale)])
    return forms


def _best_fit(
    lives: list[_Exposure], forms: dict[int, list[list[Term]]], failures: int
) -> tuple[list[Term], _Fit]:
    """Choose each condition's form in turn, with a penalty for each further term."""
    every = list(dict.fromkeys(term for own in forms.values() for form in own for term in form))
    lengths = _Lengths(lives, every)

    def tried(chosen: dict[int, list[Term]]) -> tuple[float, list[Term], _Fit]:
        terms = [term for form in chosen.values() for term in form]
        fit = lengths.fit([every.index(term) for term in terms])
        return fit.log_likelihood - _CURVE_GAIN * len(terms), terms, fit

    chosen = {k: own[0] for k, own in forms.items()}
    best = tried(chosen)
    for k, own in forms.items():
        for form in own[1:]:
            if (other := tried(chosen | {k: form}))[0] > best[0] + _FORM_GAIN:
                best, chosen[k] = other, form
    _, terms, fit = best
    freedom = max(failures - len(terms) - 1, 1)
    widening = (stats.t.ppf(0.95, freedom) / Z90) ** 2 * failures / freedom
    return terms, fit._replace(covariance=fit.covariance * widening)


class _Lengths:
    """The likelihood of the lives' lengths."""

    def __init__(self, lives: list[_Exposure], terms: list[Term]) -> None:
        self._logs = np.log([one.life.end for one in lives])
        self._failed = np.array([one.life.failed for one in lives])
        self._assets = np.unique([one.life.asset for one in lives], return_inverse=True)[1]
        self._means = np.empty((len(lives), len(terms)))
        self._covariances = np.empty((len(lives), len(terms), len(terms)))
        for i, one in enumerate(lives):
            values = design(terms, one.conditions)
            self._means[i] = one.weights @ values
            values -= self._means[i]
            self._covariances[i] = (values.T * one.weights) @ values

    def fit(self, places: list[int]) -> _Fit:
        means, covariances = self._means[:, places], self._covariances[:, places][:, :, places]
        count, failed = len(places), self._failed
        prior = np.r_[np.full(count, _PRIOR_SPREAD**-2), 0.0, 0.0]

        def by_life(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Log likelihoods and their gradients in the effects, the level and the log spread."""
            effects, spread = point[:count], np.exp(point[-1])
            bent = covariances @ effects
            z = (self._logs + (means + bent / 2) @ effects - point[-2]) / spread
            density, beyond = -(z**2 + np.log(2 * np.pi)) / 2, special.log_ndtr(-z)
            pull = np.where(failed, z, np.exp(np.minimum(density - beyond, 50)))
            slopes = np.c_[-(means + bent) * (pull / spread)[:, None], pull / spread]
            return np.where(failed, density - point[-1], beyond), np.c_[slopes, pull * z - failed]

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            logs, slopes = by_life(point)
            return prior @ point**2 / 2 - logs.sum(), prior * point - slopes.sum(axis=0)

        start = np.r_[np.zeros(count), self._logs.mean(), np.log(self._logs.std() + 0.1)]
        bounds: Any = [(None, None)] * (count + 1) + [(np.log(_LEAST_SCATTER), 3.0)]
        options = {"ftol": 1e-13, "gtol": 1e-7}
        found = optimize.minimize(loss, start, jac=True, bounds=bounds, options=options)
        steps = 1e-5 * np.eye(len(start))
        curvature = np.array([loss(found.x + h)[1] - loss(found.x - h)[1] for h in steps]) / 2e-5
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        covariance = (vectors / np.maximum(values, _PRIOR_SPREAD**-2)) @ vectors.T
        # An asset's lives are alike, so they tell less than as many assets would.
        by_asset = np.zeros((self._assets.max() + 1, len(start)))
        np.add.at(by_asset, self._assets, slopes := by_life(found.x)[1])
        robust = covariance @ by_asset.T @ by_asset @ covariance
        misfit = self._misfit(slopes[:, -2], count + 1)
        wider = np.sqrt(np.maximum(np.diag(robust) / np.diag(covariance), misfit))
        covariance *= np.outer(wider, wider)
        return _Fit(-float(found.fun), found.x[:count], covariance[:count, :count])

    def _misfit(self, residuals: np.ndarray, fitted: int) -> float:
        """How many times further than chance the groups with the same conditions are off the curve.

        They are when a condition acts differently on two models, or has another form.
        """
        groups = np.unique(self._means.round(1), axis=0, return_inverse=True)[1].ravel()
        sizes = np.bincount(groups)
        excess = (np.bincount(groups, residuals) ** 2 / sizes).sum() / (residuals.var() + 1e-12)
        freedom = len(sizes) - fitted
        return excess / freedom if freedom > 0 and stats.chi2.sf(excess, freedom) < 0.05 else 1.0


def _doubt(
    k: int,
    names: tuple[str, ...],
    terms: list[Term],
    fit: _Fit,
    pooled: np.ndarray,
    means: np.ndarray,
) -> str | None:
    """Why a condition's effect is too unsure over the range that it often had, or else None."""
    points = np.tile(pooled.mean(axis=0), (3, 1))
    points[1:, k] = np.quantile(pooled[:, k], [0.02, 0.98])
    middle, low, high = design(terms, points)
    changes = np.array([high - low, low - middle, high - middle])
    spreads = np.sqrt(((changes @ fit.covariance) * changes).sum(axis=1))
    is_curved = sum(term.column == k for term in terms) > 1
    if not is_too_unsure(changes @ fit.effects, spreads)[: 3 if is_curved else 1].all():
        return None
    if means[:, k].var() < 0.1 * pooled[:, k].var():
        return "every life had much the same mix of it"
    others = [term for term in terms if term.column != k]
    if others and _explained(design(others, means), means[:, k]) > _TOGETHER:
        shares = {
            j: _explained(design([one for one in others if one.column == j], means), means[:, k])
            for j in sorted({term.column for term in others})
        }
        return f"it went together with {names[max(shares, key=shares.__getitem__)]}"
    return "the lives are too few, or differ too much for other reasons"


def _explained(terms: np.ndarray, values: np.ndarray) -> float:
    terms = np.c_[terms, np.ones(len(values))]
    return float(1 - (values - terms @ np.linalg.lstsq(terms, values)[0]).var() / values.var())
