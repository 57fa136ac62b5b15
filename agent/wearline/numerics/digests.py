"""A digest of all that goes into a kernel's machine code: its own, its callees' and their constants.

numba's cache looks only at the kernel's own file. After an upgrade it would go on running the old
code of a callee from another file, on arrays that may have changed.
"""

import enum
import functools
import hashlib
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from wearline.numerics.jit import Kernel

_INTRINSICS = hashlib.sha256(Path(__file__).with_name("intrinsics.py").read_bytes()).hexdigest()


def digest(called: Kernel) -> str:
    found, waiting = {}, [called]
    while waiting:
        if (one := waiting.pop()) not in found:
            found[one], callees = _own(one)
            waiting += callees
    return hashlib.sha256("".join([_INTRINSICS, *found.values()]).encode()).hexdigest()


@functools.cache
def _own(called: Kernel) -> tuple[str, list[Kernel]]:
    """The digest of one kernel alone, and the kernels that it names."""
    function = called.py_func
    names = sorted(set(_names(function.__code__)))
    scopes = [function.__globals__]
    scopes += [vars(one) for name in names if _is_ours(one := scopes[0].get(name))]
    used = [(name, scope[name]) for scope in scopes for name in names if name in scope]
    text = _text((function.__code__, function.__defaults__, [*called.options.items()], used))
    callees = [value for _, value in used if isinstance(value, Kernel)]
    return hashlib.sha256(text.encode()).hexdigest(), callees


def _is_ours(value: Any) -> bool:
    return isinstance(value, ModuleType) and value.__name__.startswith("wearline")


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _text(value: Any) -> str:
    """A text for the value that is the same in every process."""
    if isinstance(value, Kernel):
        return value.name
    if isinstance(value, CodeType):
        return _text((value.co_code, value.co_names, value.co_consts))
    if isinstance(value, tuple | list):
        return f"({','.join(map(_text, value))})"
    if isinstance(value, set | frozenset):
        return _text(sorted(map(_text, value)))
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.tolist()}"
    if isinstance(value, enum.EnumType):
        return _text(list(value))
    if isinstance(value, type):
        return f"{value.__name__}{getattr(value, '_fields', '')}"
    if isinstance(value, int | float | str | bytes | slice | enum.Enum | np.generic | np.dtype):
        return repr(value)
    return type(value).__name__
