"""Kernels under numba's JIT, with a disk cache that can never stop the start."""

import atexit
import contextlib
import functools
import os
import shutil
import sys
import tempfile
from typing import Any

import numba
from numba.core import event
from numba.extending import typeof_impl

import wearline.numerics.intrinsics  # noqa: F401
from wearline.numerics import inlining
from wearline.numerics.digests import digest
from wearline.numerics.jit import Arguments, Kernel, NotCached, helper

typeof_impl.register(Kernel)(lambda called, _context: numba.typeof(called.dispatcher))


def types_of(arguments: Arguments) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))


def make_dispatcher(called: Kernel) -> Any:
    # A kernel with reordered maths is also optimised on its own, because its rounding depends on that.
    is_plain_inner = called.options["no_cpython_wrapper"] and not called.options["fastmath"]
    if is_plain_inner and inlining.IS_POSSIBLE:
        return numba.njit(pipeline_class=inlining.OnlyTranslating, **called.options)(called.py_func)
    for _ in range(2):
        try:
            return _cached(called)
        except (RuntimeError, OSError):  # numba found no cache directory that it can write.
            _cache_in_temporary_folder()
    return numba.njit(**called.options)(called.py_func)


def _cached(called: Kernel) -> Any:
    dispatcher: Any = numba.njit(cache=True, **called.options)(called.py_func)
    # The cache object is private. Without it numba still caches, though with less care.
    cache = getattr(dispatcher, "_cache", None)
    index: Any = getattr(cache, "_cache_file", None)
    if hasattr(index, "_source_stamp"):
        index._source_stamp = digest(called)
    if all(hasattr(cache, name) for name in ("load_overload", "save_overload", "flush")):
        dispatcher._cache = _ForgivingCache(cache)
    return dispatcher


def _cache_in_temporary_folder() -> None:
    """Use a cache that lasts as long as this process, so that a child can still do the compiling."""
    with contextlib.suppress(OSError):
        folder = tempfile.mkdtemp(prefix="wearline-kernels-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        os.environ["NUMBA_CACHE_DIR"] = folder
        numba.config.reload_config()


class _ForgivingCache:
    """Compiles afresh when the cache is damaged, and carries on when it cannot be written."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = self._cache.load_overload(sig, target_context)
            # Two processes that compile at once can leave one's code under the other's name.
            return found if found is None or tuple(found.signature.args) == tuple(sig) else None
        except Exception:  # Unpickling a torn file can raise anything.
            with contextlib.suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            self._cache.save_overload(sig, data)


@functools.cache
def _explain_the_wait() -> None:
    if sys.stderr and sys.stderr.isatty():
        print("Compiling numerical code. This is done once, and can take minutes.", file=sys.stderr)


class _Gate(event.Listener):
    def on_start(self, event: Any) -> None:
        if helper.get():
            raise NotCached
        _explain_the_wait()

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Gate())
