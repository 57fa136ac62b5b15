"""The fleet's prior over wear curves, by EM. A censored life enters with its failure time unknown."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special
from sklearn.cluster import KMeans

from wearline.models.countdown import Prior
from wearline.models.countdown.sums import BASIS
from wearline_trainer.fit.countdown.evidence import Basis, integrate, normal_equations
from wearline_trainer.lives import Fleet
from wearline_trainer.survival import smooth_survival

_GUESSES = 16  # failure times tried for a censored life; each costs as much as a life
# The covariance is shrunk toward its diagonal, with a weight in lives between these bounds. That
# keeps it invertible when lives are few. The bounds were chosen by trial.
_SHRINKAGE = (0.003, 2.0)
_LIFE_POINTS = 128  # the prior over log T is smooth, so this many points suffice


class Mode(NamedTuple):
    means: np.ndarray  # [2, size] m₀ and m₁
    covariance: np.ndarray


class Mixture(NamedTuple):
    modes: list[Mode]
    shares: np.ndarray  # [lives, modes]
    ends: np.ndarray  # [lives] the expected failure time


def _guess_ends(ends: np.ndarray, failed: np.ndarray, horizon: int) -> tuple[np.ndarray, ...]:
    """For each (life, failure time) tried: the life, the time, its log prior."""
    grid = np.geomspace(0.5, 2 * horizon, 400)
    survival = smooth_survival(ends, failed, grid)
    known, censored = np.flatnonzero(failed), np.flatnonzero(~failed)
    edges = ends[censored, None] + horizon / 2 * np.linspace(0, 1, _GUESSES + 1) ** 3
    chances = -np.diff(np.interp(edges, grid, survival), axis=1)
    return (
        np.r_[known, np.repeat(censored, _GUESSES)],
        np.r_[ends[known], ((edges[:, 1:] + edges[:, :-1]) / 2).ravel()],
        np.r_[np.zeros(len(known)), np.log(np.maximum(chances, 1e-30)).ravel()],
    )


def fit_mixture(
    sums: np.ndarray, fleet: Fleet, basis: Basis, spreads: np.ndarray, count: int, rounds: int = 30
) -> Mixture:
    life, times, log_prior = _guess_ends(fleet.ends, fleet.failed, fleet.horizon)
    gram, moment = normal_equations(sums[life], times, basis)
    u = np.clip(np.log(np.maximum(times, 0.5) / basis.life), *log_range(fleet.ends, basis))
    design = np.c_[np.ones(len(u)), u]
    vague = np.diag(np.repeat(spreads**2, BASIS))
    _, curves, spread = integrate(gram, moment, np.zeros_like(moment), vague)
    weights = np.zeros((count, len(life)))
    weights[_first_modes(curves[: fleet.failures], basis, count), np.arange(fleet.failures)] = 1.0
    posteriors = [(curves, spread)] * count
    for _ in range(rounds):
        modes = [_refit(design, *one, own) for one, own in zip(posteriors, weights, strict=True)]
        results = [integrate(gram, moment, design @ mode.means, mode.covariance) for mode in modes]
        posteriors = [result[1:] for result in results]
        logs = np.array([result[0] for result in results]) + log_prior
        logs += np.log(weights.sum(axis=1, keepdims=True) + 1.0)
        best = np.full(len(fleet.lives), -np.inf)
        np.maximum.at(best, life, logs.max(axis=0))
        weights = np.exp(logs - best[life])
        weights /= np.bincount(life, weights.sum(axis=0))[life]
    shares = np.array([np.bincount(life, own) for own in weights]).T
    return Mixture(modes, shares, np.bincount(life, weights.sum(axis=0) * times))


def log_range(ends: np.ndarray, basis: Basis) -> np.ndarray:
    return np.log(np.maximum([ends.min(), ends.max()], 0.5) / basis.life) + np.array([-0.3, 0.3])


def _first_modes(curves: np.ndarray, basis: Basis, count: int) -> np.ndarray:
    """Initial fault modes, by clustering the direction in which each life's readings moved."""
    if count == 1:
        return np.zeros(len(curves), int)
    first = np.exp(-basis.life * basis.rates) if basis.rates.any() else np.eye(BASIS)[0]
    change = curves.reshape(len(curves), -1, BASIS) @ ((1.0 - first) @ basis.orthonormal)
    directions = change / (np.linalg.norm(change, axis=1, keepdims=True) + 1e-12)
    points = directions if change.shape[1] > 1 else change
    return KMeans(count, n_init=4, random_state=0).fit_predict(points)


def _refit(design: np.ndarray, curves: np.ndarray, spread: np.ndarray, weights: np.ndarray) -> Mode:
    weights = weights + 1e-9
    lives, weighted = weights.sum(), design.T * weights
    ridge = np.diag([0.0, np.cov(design[:, 1], aweights=weights, ddof=0) + 1e-4])
    means = np.linalg.solve(weighted @ design + ridge, weighted @ curves)
    misses = curves - design @ means
    scatter = ((misses.T * weights) @ misses + np.tensordot(weights, spread, 1)) / lives
    # Shrinking blurs the level at which assets fail, so it fades quickly as lives are added.
    doubt = np.clip((len(scatter) / lives) ** 3, *_SHRINKAGE)
    covariance = (lives * scatter + doubt * np.diag(np.diag(scatter))) / (lives + doubt)
    return Mode(means, (covariance + covariance.T) / 2 + 1e-6 * np.eye(len(covariance)))


def tabulate_prior(
    mixture: Mixture, ends: np.ndarray, failed: np.ndarray, basis: Basis, horizon: int
) -> Prior:
    """The prior as the filter takes it: in the raw basis, with its constants worked out."""
    size = len(mixture.modes[0].covariance)
    to_ours = np.kron(np.eye(size // BASIS), np.linalg.inv(basis.orthonormal))
    log_lives = np.log([0.02 * basis.life, horizon + ends.max()])
    precisions, pulls, constants, life_prior = [], [], [], []
    for k, mode in enumerate(mixture.modes):
        lives = mixture.shares[:, k].sum()
        covariance = mode.covariance * (1 + 2 / max(lives, 1.0))  # the mean is an estimate too
        precision = np.linalg.inv(covariance)
        squares = mode.means @ precision @ mode.means.T
        precisions.append(to_ours.T @ precision @ to_ours)
        pulls.append(mode.means @ precision @ to_ours)
        volume = np.linalg.slogdet(covariance)[1]
        constants.append([-0.5 * (squares[0, 0] + volume), -squares[0, 1], -0.5 * squares[1, 1]])
        own = mixture.shares.argmax(axis=1) == k
        own = own if failed[own].sum() >= 3 else np.ones(len(ends), bool)
        density = _log_density(ends[own], failed[own], log_lives)
        life_prior.append(density + np.log((lives + 1) / (len(ends) + len(mixture.modes))))
    return Prior(
        precisions=np.array(precisions),
        pulls=np.array(pulls),
        constants=np.array(constants),
        log_range=log_range(ends, basis),
        log_lives=log_lives,
        life_prior=np.array(life_prior),
        shares=mixture.shares.mean(axis=0),
    )


def lean_short(prior: Prior) -> Prior:
    """The prior under which each life counts the same, rather than each reading.

    A long life gives more readings than a short one, but is still only one failure to prevent.
    """
    logs = np.linspace(prior.log_lives[0], prior.log_lives[1], _LIFE_POINTS)
    return replace(prior, life_prior=prior.life_prior - (logs - logs.mean()))


def _log_density(ends: np.ndarray, failed: np.ndarray, log_lives: np.ndarray) -> np.ndarray:
    logs = np.linspace(log_lives[0], log_lives[1], _LIFE_POINTS)
    half = 0.75 * (logs[1] - logs[0])
    before, after = (smooth_survival(ends, failed, np.exp(logs + side * half)) for side in (-1, 1))
    # A floor, so that a part can fail far sooner or later than any that were seen.
    floor = np.log(2e-3 / len(ends)) - 2 * np.abs(logs - np.log(np.median(ends) + 0.5))
    counted = np.log(np.maximum(before - after, 1e-300) / (2 * half))
    return special.logsumexp([counted, floor], axis=0) - logs
