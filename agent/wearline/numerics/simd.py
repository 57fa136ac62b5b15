"""A SIMD vector type for kernels: VECTOR_SIZE float64 values, with elementwise arithmetic.

The compiler vectorises a short loop only behind checks that cost more than its work. This type is
an LLVM vector, so it needs none and stays in registers; on narrower hardware LLVM splits it.
Only kernels can call these functions, whose code is in `intrinsics.py`.
"""

from typing import Any

import numpy as np

VECTOR_SIZE = 32  # It holds all of `countdown`'s candidates, in four AVX-512 registers.


def load(table: np.ndarray, row: int) -> Any:
    """A row of a table [rows, VECTOR_SIZE]. As in any kernel, no bound is checked."""
    raise NotImplementedError


def store(table: np.ndarray, row: int, values: Any) -> None:
    raise NotImplementedError


def at_least(values: Any, least: Any) -> Any:
    """The elementwise maximum. Either argument may be a plain number."""
    raise NotImplementedError
