"""What the particle filters share: log weights, the effective sample size, resampling."""

import numpy as np

from wearline.numerics.fastmath import F32, exp32
from wearline.numerics.jit import kernel


@kernel(allocates=False, vectorise=True)
def normalise(log_weights: np.ndarray, weights: np.ndarray) -> float:
    """Shift the log weights so that the largest is 0, fill `weights` to sum 1, return the ESS."""
    # Find the largest by comparing the floats' bits, because only an integer maximum vectorises.
    bits, top = log_weights.view(np.int32), np.int32(-(2**31))
    for j in range(len(bits)):
        top = max(top, np.int32(bits[j] ^ ((bits[j] >> 31) & 0x7FFFFFFF)))
    largest = np.int32(top ^ ((top >> 31) & 0x7FFFFFFF)).view(np.float32)
    total = squares = F32(0.0)
    for j in range(len(weights)):
        log_weights[j] -= largest
        weights[j] = exp32(max(log_weights[j], F32(-40.0)))
        total += weights[j]
        squares += weights[j] * weights[j]
    scale = F32(1.0) / total
    for j in range(len(weights)):
        weights[j] *= scale
    return float(total * total / squares)


@kernel(allocates=False)
def systematic(weights: np.ndarray, offset: float, parents: np.ndarray) -> None:
    """Parent of child k: the particle whose stretch of the total weight holds (k + offset) / n."""
    count, total = len(parents), 0.0
    for k in range(count):
        parents[k] = 0
    # Count the stretches that end before each child and sum them, which avoids unpredictable
    # branches.
    for j in range(len(weights) - 1):
        total += weights[j]
        first_after = np.uint32(total * count + 1.0 - offset)
        if first_after < count:
            parents[first_after] += 1
    for k in range(1, count):
        parents[k] += parents[k - 1]
