"""How long lives last, when some of them have not ended."""

import numpy as np
from scipy import optimize, special, stats

# Log life has a Student distribution with these degrees of freedom. Its heavy tail lets an asset
# outlive all that were seen.
_TAIL_FREEDOM = 4
_LEAST_SPREAD = 0.01  # a floor on the spread of log life, so that equal lives give no certainty


def kaplan_meier(ends: np.ndarray, ended: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times in order, and the chance of lasting beyond each."""
    order = np.lexsort((~ended, ends))
    return ends[order], np.cumprod(1.0 - ended[order] / np.arange(len(ends), 0, -1))


def median_life(ends: np.ndarray, failed: np.ndarray) -> float:
    """The Kaplan-Meier median, or the longest record if survival never falls to a half."""
    started = ends > 0
    times, survival = kaplan_meier(ends[started], failed[started])
    return float(times[np.argmax(survival <= 0.5)] if survival[-1] <= 0.5 else times[-1])


def fit_log_student(ends: np.ndarray, failed: np.ndarray) -> tuple[float, float]:
    """The centre and scale of log life. A weak prior keeps them sane with one failure."""
    logs, guess = np.log(ends), np.log(median_life(ends, failed))

    def cost(point: np.ndarray) -> float:
        z = (logs - point[0]) / np.exp(point[1])
        fit = (stats.t.logpdf(z[failed], _TAIL_FREEDOM) - point[1]).sum()
        fit += stats.t.logsf(z[~failed], _TAIL_FREEDOM).sum()
        return -fit + 0.5 * (point[0] - guess) ** 2 + 0.5 * (point[1] - np.log(0.35)) ** 2

    centre, log_scale = optimize.minimize(cost, [guess, np.log(0.35)], method="Nelder-Mead").x
    return float(centre), float(
        max(np.exp(log_scale), _LEAST_SPREAD) * (1 + 1 / (1 + failed.sum()))
    )


def smooth_survival(ends: np.ndarray, failed: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Kaplan-Meier smoothed in log time, mixed with a Student fit that dominates if few failed."""
    ends = np.maximum(ends, 0.5)
    centre, scale = fit_log_student(ends, failed)
    logs = np.log(np.maximum(ages, 1e-9))
    fitted = stats.t.sf((logs - centre) / scale, _TAIL_FREEDOM)
    times, survival = kaplan_meier(ends, failed)
    drops = -np.diff(survival, prepend=1.0)
    width = 0.8 * scale * max(failed.sum(), 1) ** -0.2
    # Shrink the failure times toward the centre, so that smoothing does not add to their spread.
    places = centre + (np.log(times) - centre) / np.sqrt(1 + (width / scale) ** 2 / 2)
    counted = special.ndtr((places - logs[:, None]) / width) @ drops
    last = stats.t.sf((np.log(times[-1]) - centre) / scale, _TAIL_FREEDOM)
    counted += survival[-1] * np.minimum(fitted / last, 1.0)
    share = max(15 / (15 + failed.sum()), 0.1)
    return share * fitted + (1 - share) * counted
