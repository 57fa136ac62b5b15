"""Values for the gaps in a baseline's steps, so that the fit can use every step.

Interpolation would make a sensor look smoother than it is, and less like the others. So a gap is
drawn from a regression on the other sensors and its own neighbours, with that regression's noise.
"""

import numpy as np

_SWEEPS = 3  # each uses the values that the one before drew for the other sensors
_MOST_ROWS = 5000  # of a regression
_ROWS_A_TERM = 4  # with fewer rows for each term, the regression leaves the other sensors out


def usual_gaps(values: np.ndarray) -> np.ndarray:
    """For each sensor, the steps from one value to the next."""
    gaps = [np.diff(np.flatnonzero(~np.isnan(column))) for column in values.T]
    return np.array([np.median(own) if len(own) else 1.0 for own in gaps])


def filled(values: np.ndarray, terms: np.ndarray, life: np.ndarray, hold: np.ndarray) -> np.ndarray:
    """The values with no gaps. A sensor keeps its last deviation for `hold` steps, as in scoring."""
    usual, rows = np.empty_like(values), np.arange(len(values))
    lives = np.unique(life, return_inverse=True)[1]
    for s, present in enumerate(~np.isnan(values.T)):
        fit = np.linalg.lstsq(terms[present], values[present, s], rcond=1e-2)[0]
        usual[:, s] = terms @ fit
        left = np.where(present, values[:, s] - usual[:, s], 0.0)
        levels = np.bincount(lives, left) / np.maximum(np.bincount(lives, present), 1)
        usual[:, s] += levels[lives]
    net = values - usual
    last = np.maximum.accumulate(np.where(np.isnan(net), 0, rows[:, None]))
    is_held = (rows[:, None] - last <= hold) & (life[last] == life[:, None])
    net = np.where(is_held, np.take_along_axis(net, last, axis=0), net)
    scales = np.nanstd(net, axis=0) + 1e-30
    return usual + scales * _drawn(net / scales)


def _drawn(z: np.ndarray) -> np.ndarray:
    missing, random = np.isnan(z), np.random.default_rng(0)
    z = np.nan_to_num(z)
    near = {s: _neighbours(z[:, s], missing[:, s]) for s in np.flatnonzero(missing.any(axis=0))}
    for s, own in _SWEEPS * list(near.items()):
        gaps, known = np.flatnonzero(missing[:, s]), np.flatnonzero(~missing[:, s])
        known = known[:: 1 + len(known) // _MOST_ROWS]
        used = slice(None) if len(known) >= _ROWS_A_TERM * z.shape[1] else slice(s, s + 1)
        given, wanted = z[known], z[gaps]
        given[:, s], wanted[:, s] = own[known], own[gaps]
        given, wanted = given[:, used], wanted[:, used]
        ridge = 1e-4 * len(known) * np.eye(given.shape[1])
        fit = np.linalg.solve(given.T @ given + ridge, given.T @ z[known, s])
        noise = np.linalg.norm(z[known, s] - given @ fit) / np.sqrt(max(len(known) - len(fit), 1))
        z[gaps, s] = wanted @ fit + random.normal(0.0, noise, len(gaps))
    return z


def _neighbours(z: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """An estimate of each step's value from the values before and after it."""
    known = np.flatnonzero(~missing)
    near = np.interp(np.arange(len(z)), known, z[known])
    beside = np.pad(z[known], 1, "reflect")
    near[known] = (beside[2:] + beside[:-2]) / 2
    return near
