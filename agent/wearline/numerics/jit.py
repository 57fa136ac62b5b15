"""The decorator for every kernel. numba is imported only when one has to be run by the JIT."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, ClassVar, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = tuple[Any, ...]
Chooser = Callable[["Kernel", Arguments], Callable[..., Any]]
Helper = Callable[["Kernel", Arguments], None]

# These flags let sums vectorise, while NaN and infinity keep their meaning: NaN marks a missing value.
_REORDERED_MATHS = {"reassoc", "contract", "arcp", "nsz"}

helper: ContextVar[Helper | None] = ContextVar("helper", default=None)


class NotCached(Exception):
    """A kernel has to be compiled, and there is a helper for that."""


class Kernel:
    """Python calls it as a function, and so do other kernels."""

    make_dispatcher: ClassVar[Callable[["Kernel"], Any]]  # The package's `__init__.py` sets it.

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.options = function, options
        self.name = f"{function.__module__}.{function.__qualname__}"
        self._arity = function.__code__.co_argcount

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != self._arity:
            bound = inspect.signature(self.py_func).bind(*arguments, **named)
            bound.apply_defaults()
            arguments = bound.args
        try:
            return _choose(self, arguments)(*arguments)
        except NotCached:
            cast(Helper, helper.get())(self, arguments)
        with compiled_by(None):
            return self.dispatcher(*arguments)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @functools.cached_property
    def dispatcher(self) -> Any:
        return self.make_dispatcher()


def by_jit(called: Kernel, _arguments: Arguments) -> Callable[..., Any]:
    return called.dispatcher


_choose: Chooser = by_jit


def route_calls(choose: Chooser) -> Chooser:
    """Have `choose` name the machine code for each call from Python. Returns the one before it."""
    global _choose
    before, _choose = _choose, choose
    return before


@contextlib.contextmanager
def compiled_by(fill_cache: Helper | None) -> Iterator[None]:
    """In this thread, `fill_cache` gets the first try at each kernel that the JIT has to compile."""
    token = helper.set(fill_cache)
    try:
        yield
    finally:
        helper.reset(token)


def kernel(
    *, vectorise: bool = False, inline: bool = False, allocates: bool = True, inner: bool = False
) -> Callable[[Function], Function]:
    """Compile a function that releases the GIL and divides by zero as numpy does.

    `allocates=False` drops reference counting, which otherwise dominates a kernel that hands
    many arrays to small helpers. Such a kernel cannot create arrays or assign array slices.
    An `inner` kernel can be called only by other kernels, into which it is inlined: a call would
    copy every array in its arguments.

    Every kernel between Python's call and one that is to `vectorise` must be inlined. numba
    optimises a called kernel anew for each caller, reordered maths rounds differently in each
    copy, and a fresh compile runs other copies than a cached one.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": _REORDERED_MATHS if vectorise else False,
        "forceinline": inline or vectorise or inner,
        "no_cpython_wrapper": inner,
        "no_cfunc_wrapper": True,
        "_nrt": allocates,
    }

    def declare(function: Function) -> Function:
        return cast(Function, Kernel(function, options))

    return declare
