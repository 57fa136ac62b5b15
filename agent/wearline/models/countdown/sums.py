"""The running sums from which `countdown` gets its likelihood for any failure time.

Both bases factorise into a part that depends on the reading and a part that depends on T:
exp(−(T − t)/τ) = exp(−(now − t)/τ) exp(−(T − now)/τ), and (t/T)ᵏ = (t/L)ᵏ (L/T)ᵏ.

The noise is white plus a slow Ornstein-Uhlenbeck drift. Its Kalman filter is linear, so running
it over both y and φ turns them into innovations ỹ and φ̃ with independent noise of variance v:

    G = Σ φ̃ φ̃ᵀ / v,    h = Σ ỹ φ̃ / v
"""

import math

import numpy as np

from wearline.features.whitened import eliminate
from wearline.formats.versioned import Versioned
from wearline.models.base import branch
from wearline.numerics.jit import kernel

# The basis is a constant and five curves. Three fitted too poorly, and work grows with the cube.
BASIS: Versioned[int] = 6

# These are offsets in a component's sums. G is stored as its lower triangle, row by row.
GRAM = 0
MOMENT = GRAM + BASIS * (BASIS + 1) // 2
DRIFT_OF_BASIS = MOMENT + BASIS
DRIFT = DRIFT_OF_BASIS + BASIS
CERTAINTY = DRIFT + 1  # the drift's stationary variance less its present one
COST = CERTAINTY + 1  # Σ (ỹ²/v + log v), the same for every T; training needs it
FIELDS = COST + 1
PLACES = {  # where each starts, and its size
    "gram": (GRAM, BASIS * (BASIS + 1) // 2),
    "moment": (MOMENT, BASIS),
    "drift_of_basis": (DRIFT_OF_BASIS, BASIS),
    "drift": (DRIFT, 1),
    "certainty": (CERTAINTY, 1),
    "cost": (COST, 1),
}
# The prior standard deviation of each coefficient in `present_levels`, in spreads of the index. It
# is wide enough not to bias a curve that the readings determine.
_VAGUENESS = 3.0


@kernel()
def accumulate(
    sums: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    ages: np.ndarray,
    index: np.ndarray,
    added_variance: np.ndarray,
    rates: np.ndarray,
    noise: np.ndarray,
    life: float,
) -> None:
    """`noise` [components, 3]: the white variance, the drift's variance, its time constant."""
    basis, decay, innovations = np.ones(BASIS), np.ones(BASIS), np.empty(BASIS)
    memory, last_gap = np.ones(len(noise)), 0.0
    for i in range(len(source)):
        row = branch(sums, source[i], target[i])
        gap, row[0] = max(ages[i] - row[0], 0.0), ages[i]
        if gap != last_gap:
            for k in range(BASIS):
                decay[k] = max(math.exp(-gap * rates[k]), 1e-30)
            for component in range(len(noise)):
                memory[component] = math.exp(-gap / noise[component, 2])
            last_gap = gap
        if rates[-1] == 0:
            for k in range(1, BASIS):
                basis[k] = basis[k - 1] * ages[i] / life
        for component in range(len(noise)):
            own = row[1 + component * FIELDS : 1 + (component + 1) * FIELDS]
            _age(own, decay, memory[component])
            if not np.isnan(index[i, component]):
                white = noise[component, 0] + added_variance[i, component]
                _observe(own, index[i, component], basis, white, noise[component, 1], innovations)


@kernel(inline=True, allocates=False)
def _age(own: np.ndarray, decay: np.ndarray, memory: float) -> None:
    place = GRAM
    for k in range(BASIS):
        for j in range(k + 1):
            own[place] *= decay[k] * decay[j]
            place += 1
        own[MOMENT + k] *= decay[k]
        own[DRIFT_OF_BASIS + k] *= decay[k] * memory
    own[DRIFT] *= memory
    own[CERTAINTY] *= memory * memory


@kernel(inline=True, allocates=False)
def _observe(
    own: np.ndarray, y: float, basis: np.ndarray, white: float, drift: float, fresh: np.ndarray
) -> None:
    uncertainty = drift - own[CERTAINTY]
    weight = 1.0 / (uncertainty + white)
    gain, surprise, place = uncertainty * weight, y - own[DRIFT], GRAM
    for k in range(BASIS):
        fresh[k] = basis[k] - own[DRIFT_OF_BASIS + k]
        own[DRIFT_OF_BASIS + k] += gain * fresh[k]
        own[MOMENT + k] += weight * surprise * fresh[k]
        for j in range(k + 1):
            own[place] += weight * fresh[k] * fresh[j]
            place += 1
    own[DRIFT] += gain * surprise
    own[CERTAINTY] += gain * uncertainty
    own[COST] += weight * surprise * surprise - math.log(weight)


@kernel()
def present_levels(
    sums: np.ndarray, rows: np.ndarray, rates: np.ndarray, life: float, spread: float
) -> np.ndarray:
    """φᵀP⁻¹h of the first component, with P = G + a ridge and φ at the present age.

    NaN where its variance φᵀP⁻¹φ is over the fleet's: the readings then say nothing of now.
    """
    found, joint = np.empty(len(rows)), np.zeros((BASIS + 2, BASIS + 2))
    for i in range(len(rows)):
        own, place = sums[rows[i], 1:], GRAM
        growth, basis = sums[rows[i], 0] / life if rates[-1] == 0 else 1.0, 1.0
        for k in range(BASIS):
            for j in range(k + 1):
                joint[k, j] = own[place]
                place += 1
            joint[k, k] += 1.0 / (_VAGUENESS * spread) ** 2
            joint[BASIS, k], joint[BASIS + 1, k] = basis, own[MOMENT + k]
            basis *= growth
        joint[BASIS, BASIS] = joint[BASIS + 1, BASIS] = joint[BASIS + 1, BASIS + 1] = 0.0
        eliminate(joint, BASIS)
        found[i] = -joint[BASIS + 1, BASIS] if -joint[BASIS, BASIS] < spread**2 else np.nan
    return found
