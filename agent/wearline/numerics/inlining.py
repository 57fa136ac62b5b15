"""Compiling a kernel that exists only to be inlined into others.

numba optimises each function together with all that it calls, and makes machine code of it. For
nested helpers that is the same work again at each level, and nearly half of a cold compile. Here
a helper is only translated, and the kernel that Python calls does the rest, once.

The library class is private to numba. Where it is not as expected, the usual way is taken.
"""

from typing import Any

from numba.core import codegen, compiler

_Usual: Any = getattr(codegen, "JITCodeLibrary", object)
IS_POSSIBLE = hasattr(compiler, "Compiler") and all(
    hasattr(_Usual, name) for name in ("_optimize_final_module", "_get_module_for_linking")
)


class _Library(_Usual):
    _for_callers: Any = None

    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module.clone()
        for function in self._for_callers.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"  # A caller may link it in more than once.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM emits no code for this linkage.

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_callers


class OnlyTranslating(getattr(compiler, "Compiler", object)):  # type: ignore[misc]
    """For numba's `pipeline_class`."""

    def define_pipelines(self) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), "inner")
        return super().define_pipelines()
