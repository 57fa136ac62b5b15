"""What each life's readings say about its wear curve, in an orthonormal basis."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from wearline.features.whitened import WhitenedIndex
from wearline.models.countdown.posterior import SHORTEST_LIFE
from wearline.models.countdown.sums import BASIS, COST, FIELDS, GRAM, MOMENT, accumulate
from wearline_trainer.lives import Life

# The range of the basis's time constants, in typical lives: from a sharp knee to nearly a line.
_TIME_CONSTANTS = (0.06, 1.0)


@dataclass(frozen=True)
class Basis:
    life: float  # typical, in steps
    rates: np.ndarray

    @classmethod
    def named(cls, name: str, life: float) -> "Basis":
        rates = np.r_[0.0, 1 / (life * np.geomspace(*_TIME_CONSTANTS[::-1], BASIS - 1))]
        return cls(life, rates if name == "exponential" else np.zeros(BASIS))

    def factors(self, ages: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """What turns the sums at these ages into those for these failure times [n, BASIS]."""
        if self.rates.any():
            return np.exp(-(ends - ages)[:, None] * self.rates)
        return (self.life / np.maximum(ends, SHORTEST_LIFE * self.life))[:, None] ** np.arange(
            BASIS
        )

    @cached_property
    def orthonormal(self) -> np.ndarray:
        """B such that φB is orthonormal over a typical life."""
        shares = np.linspace(0.0, 1.0, 200)[:, None]
        exponentials = np.exp(-(1 - shares) * self.life * self.rates)
        curves = exponentials if self.rates.any() else shares ** np.arange(BASIS)
        return np.linalg.inv(np.linalg.qr(curves / np.sqrt(len(shares)), mode="r"))


@dataclass(frozen=True)
class Observed:
    """Whitened readings of several lives, end to end."""

    life: np.ndarray
    ages: np.ndarray
    index: np.ndarray
    added_variance: np.ndarray

    @classmethod
    def of(cls, lives: list[Life], index: WhitenedIndex) -> "Observed":
        numbers = np.repeat(np.arange(len(lives)), [len(life.age) for life in lives])
        values = np.concatenate([life.values for life in lives])
        return cls(numbers, np.concatenate([life.age for life in lives]), *index.apply(values))

    def component(self, k: int) -> "Observed":
        index, added = (np.ascontiguousarray(x[:, [k]]) for x in (self.index, self.added_variance))
        return replace(self, index=index, added_variance=added)

    def sums(self, basis: Basis, noise: np.ndarray) -> np.ndarray:
        """Each life's final state in the agent's filter."""
        sums = np.zeros((self.life[-1] + 1, 1 + len(noise) * FIELDS))
        observed = (self.ages, self.index, self.added_variance)
        accumulate(sums, self.life, self.life, *observed, basis.rates, noise, basis.life)
        return sums


def normal_equations(
    sums: np.ndarray, ends: np.ndarray, basis: Basis
) -> tuple[np.ndarray, np.ndarray]:
    """G [n, size, size] and h [n, size] for states that fail at `ends`."""
    own = sums[:, 1:].reshape(len(sums), -1, FIELDS)
    components, (rows, columns) = own.shape[1], np.tril_indices(BASIS)
    raw = np.zeros((len(sums), components, BASIS, BASIS))
    raw[..., rows, columns] = raw[..., columns, rows] = own[..., GRAM:MOMENT]
    change = (basis.factors(sums[:, 0], ends)[:, :, None] * basis.orthonormal)[:, None]
    blocks = change.swapaxes(2, 3) @ raw @ change
    gram = np.zeros((len(sums), components * BASIS, components * BASIS))
    for k in range(components):
        gram[:, k * BASIS : (k + 1) * BASIS, k * BASIS : (k + 1) * BASIS] = blocks[:, k]
    moments = own[:, :, None, MOMENT : MOMENT + BASIS] @ change
    return gram, moments.reshape(len(sums), -1)


def integrate(
    gram: np.ndarray, moment: np.ndarray, mean: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For W ~ N(mean [n, size], covariance): log L [n], and W's posterior mean and covariance."""
    precision = np.linalg.inv(covariance)
    pulled = moment + mean @ precision
    spread = np.linalg.inv(precision + gram)
    curve = (spread @ pulled[:, :, None])[:, :, 0]
    fit = (curve * pulled).sum(axis=1) - (mean @ precision * mean).sum(axis=1)
    volume = np.linalg.slogdet(spread)[1] - np.linalg.slogdet(covariance)[1]
    return 0.5 * (fit + volume), curve, spread


def fit_noise(
    observed: Observed,
    ends: np.ndarray,
    basis: Basis,
    start: np.ndarray,
    prior: tuple[np.ndarray, ...],
) -> np.ndarray:
    """One component's white variance, drift variance and time constant, by marginal likelihood."""
    mean = np.tile(prior[0], (len(ends), 1))
    reach = np.log(max(np.nanvar(observed.index), 1.0))
    bounds = np.array(
        [(np.log(0.02), reach + 1), (np.log(1e-3), reach + 1), (0.5, np.log(basis.life) + 1)]
    )

    def cost(point: np.ndarray) -> float:
        sums = observed.sums(basis, np.exp(point)[None])
        likelihood = integrate(*normal_equations(sums, ends, basis), mean, prior[1])[0]
        return float(0.5 * sums[:, 1 + COST].sum() - likelihood.sum()) / len(observed.ages)

    first = np.clip(np.log(start), *bounds.T)
    options = {"maxiter": 15, "eps": 1e-4, "ftol": 1e-6}
    return np.exp(
        optimize.minimize(cost, first, method="L-BFGS-B", bounds=bounds, options=options).x
    )
