"""Elementary functions that the compiler can vectorise, unlike calls into the C library."""

import math
from typing import Any

import numpy as np

from wearline.numerics.jit import kernel

_LN2 = math.log(2.0)
U32, F32 = np.uint32, np.float32


# Only kernels can call these four, whose code is in `intrinsics.py`.
def as_float64(bits: Any) -> Any:
    raise NotImplementedError


def as_float32(bits: Any) -> Any:
    raise NotImplementedError


def as_int64(value: float) -> Any:
    raise NotImplementedError


def fused(a: float, b: float, c: float) -> Any:
    """a b + c in one instruction, rounded alike in a loop's vector and scalar parts."""
    raise NotImplementedError


@kernel(inline=True, allocates=False)
def exp(x: float) -> float:
    """For x ≤ 700, to a relative error under 1e-12; never less than e⁻⁷⁰⁰."""
    x = max(x, -700.0)
    power = np.floor(fused(x, 1.0 / _LN2, 0.5))
    r = fused(power, -_LN2, x)
    # Sum the even and the odd terms apart, so that the CPU can do both at once.
    s, even, odd = r * r, 1 / 3628800, 1 / 362880
    for even_term, odd_term in (
        (1 / 40320, 1 / 5040),
        (1 / 720, 1 / 120),
        (1 / 24, 1 / 6),
        (0.5, 1.0),
    ):
        even, odd = fused(even, s, even_term), fused(odd, s, odd_term)
    series = fused(odd, r, fused(even, s, 1.0))
    return series * as_float64((np.int64(np.int32(power)) + 1023) << 52)


@kernel(inline=True, allocates=False)
def log(x: float) -> float:
    """For positive normal numbers, to an absolute error under 1e-11."""
    bits = as_int64(x)
    power = (bits - 0x3FE6A09E667F3BCD) >> 52  # This leaves a mantissa between √½ and √2.
    mantissa = as_float64(bits - (power << 52))
    r = (mantissa - 1.0) / (mantissa + 1.0)
    s = r * r
    series = 1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * (1 / 11 + s * (1 / 13))))))
    return 2.0 * r * series + np.float64(np.int32(power)) * _LN2


@kernel(inline=True, allocates=False, vectorise=True)
def exp32(x: Any) -> Any:
    """For x ≤ 80, to a relative error under 1e-5; never less than e⁻⁶⁰."""
    x = max(x, F32(-60.0))
    power = np.floor(x * F32(1.0 / _LN2) + F32(0.5))
    r = x - power * F32(_LN2)
    series = F32(1 / 6) + r * (F32(1 / 24) + r * F32(1 / 120))
    series = F32(1) + r * (F32(1) + r * (F32(0.5) + r * series))
    return series * as_float32(np.int32(np.int32(np.int32(power) + np.int32(127)) << np.int32(23)))


@kernel(inline=True, allocates=False)
def mix(key: Any, number: Any) -> Any:
    """64 well-stirred bits for a key and a counter (the SplitMix64 finaliser)."""
    z = np.uint64(key) + (np.uint64(number) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel(inline=True, allocates=False)
def uniform(key: Any, number: Any) -> float:
    """Strictly between 0 and 1."""
    return (np.float64(np.int64(mix(key, number) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel(inline=True, allocates=False)
def uniform32(key: Any, number: Any) -> Any:
    """The same in 32-bit arithmetic, for loops over particles."""
    z = U32(U32(key) + U32(U32(number) * U32(0x9E3779B9)))
    z = U32(U32(z ^ U32(z >> U32(16))) * U32(0x85EBCA6B))
    z = U32(U32(z ^ U32(z >> U32(13))) * U32(0xC2B2AE35))
    return (F32(np.int32(U32(z ^ U32(z >> U32(16))) >> U32(9))) + F32(0.5)) * F32(2.0**-23)


@kernel(inline=True, allocates=False)
def normal_quantile(p: float) -> float:
    """Φ⁻¹(p) to within 3e-3 (Abramowitz and Stegun 26.2.22), for drawing without a branch."""
    tail = math.sqrt(-2.0 * log(min(p, 1.0 - p)))
    size = tail - (2.30753 + 0.27061 * tail) / (1.0 + tail * (0.99229 + 0.04481 * tail))
    return size if p > 0.5 else -size
