"""Building the module of compiled kernels, from the calls that a warm-up makes.

It is put together as `numba.pycc` does it, on pycc's C run time, but from the JIT's own optimised
code. pycc's `export` would optimise each kernel again, which rounds reordered sums differently. It
would also keep the GIL, and use every feature of the CPU's model, even those that a host hides.
"""

import contextlib
import os
import pickle
import platform
import re
import shlex
import subprocess
import sysconfig
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm

from wearline.errors import InputError
from wearline.numerics.compiled import cpu_flags, describe, export_name, stamped
from wearline.numerics.dispatchers import types_of
from wearline.numerics.jit import Arguments, Kernel, route_calls

Calls = dict[str, tuple[Kernel, tuple[Any, ...]]]  # Each export has its kernel and numba's types.

_NUMBA = Path(numba.__file__).parent
_LINUX_NAMES = {"sse3": "pni", "lzcnt": "abm", "bmi": "bmi1"}  # Linux renames these LLVM features.
_ENVIRONMENT = "_ZN08NumbaEnv"
_RAISING = {"PyErr_SetString", "PyErr_SetNone", "PyErr_SetObject", "PyErr_Format"}  # see module.c
_TOOLS = "On Debian or Ubuntu: apt install g++ python3-dev"


@contextlib.contextmanager
def recording() -> Iterator[Calls]:
    """Record the calls of kernels that Python makes inside the block, and run them by the JIT."""
    calls: Calls = {}

    def note(called: Kernel, arguments: Arguments) -> Callable[..., Any]:
        if "?" in describe(arguments):
            raise TypeError(f"{called.name} may take only numbers, arrays, records and tuples")
        if (name := export_name(called, arguments)) not in calls:
            calls[name] = called, types_of(arguments)
        return called.dispatcher

    before = route_calls(note)
    try:
        yield calls
    finally:
        route_calls(before)


def check_tools() -> None:
    """Check that a C++ compiler works, before the long part of the work."""
    if platform.system() != "Linux":
        raise InputError("kernels can be compiled ahead of time only on Linux")
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "trial.cpp").write_text("#include <Python.h>\n#include <atomic>\n")
        try:
            _run_compiler(Path(folder), "-E", "trial.cpp", "-o", "trial.i")
        except OSError as error:
            raise InputError(
                f"compiling needs a C and C++ compiler and Python's headers ({error}). {_TOOLS}. "
                "Without them, `wearline run` still works, in more memory"
            ) from error


def build(calls: Calls) -> bytes:
    """The content of the module's file."""
    results = {}
    for name, (called, kinds) in calls.items():
        called.dispatcher.compile(kinds)
        results[name] = called.dispatcher.overloads[kinds]
    triple, cpu, features = next(iter(results.values())).library.codegen.magic_tuple()
    machine = llvm.Target.from_triple(triple).create_target_machine(
        cpu, features, opt=3, reloc="pic", codemodel="default"
    )
    with tempfile.TemporaryDirectory() as temporary:
        folder, environments = Path(temporary), {}
        for name, result in results.items():
            code, environments[name] = _exporting(name, result)
            (folder / f"{name}.o").write_bytes(machine.emit_object(code))
        (folder / "exports.h").write_text(_tables(results, environments))
        sources = Path(__file__).with_name("module.c"), _NUMBA / "core/runtime/nrt.cpp"
        _run_compiler(
            folder,
            *("-shared", "-fPIC", "-O2", "-w", "-s", "-pthread", "-DNDEBUG", "-fno-exceptions"),
            *("-fvisibility=hidden", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"),
            "-Wl,-z,now,-z,noexecstack",  # A missing symbol then fails the load, and not a call.
            "-DNUMBA_LAPACK_BUILD_ILP64=0",  # No kernel calls LAPACK.
            *map(str, sources),
            *(f"{name}.o" for name in results),
            *("-lm", "-o", "library.so"),
        )
        library = (folder / "library.so").read_bytes()
    return stamped(library, set() if (cpu, features) == ("generic", "") else _needed_flags())


def _exporting(name: str, result: Any) -> tuple[Any, list[str]]:
    """A kernel's code, which shows only the function that Python calls and its environments.

    An environment holds a function's Python constants. That of the kernel itself is listed first.
    """
    code = result.library._get_module_for_linking().clone()
    wrapper = code.get_function(result.fndesc.llvm_cpython_wrapper_name)
    wrapper.name, wrapper.linkage = name, "external"
    module = llvm.parse_assembly("")
    module.triple, module.data_layout = code.triple, code.data_layout
    module.link_in(code)  # Linking leaves out what the wrapper does not need.
    environments = [one for one in module.global_variables if one.name.startswith(_ENVIRONMENT)]
    environments.sort(key=lambda one: one.name != result.fndesc.env_name)
    for number, environment in enumerate(environments):
        environment.name = f"{name}_{number}"
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name.startswith(name):
            symbol.visibility = "hidden"
        elif symbol.name in _RAISING:
            symbol.name = f"wearline_{symbol.name}"
        elif not symbol.is_declaration and not symbol.name.startswith("llvm."):
            symbol.linkage = "internal"
    return module, [one.name for one in environments]


def _tables(results: dict[str, Any], environments: dict[str, list[str]]) -> str:
    """The C source of the exports. pycc needs the kernels' own environments before the others."""
    held = {environments[name][0]: list(one.environment.consts) for name, one in results.items()}
    held |= {other: [] for own in environments.values() for other in own[1:]}
    return "\n".join(
        [
            *(f"extern PyObject *{name}(PyObject *, PyObject *);" for name in results),
            *(f"extern void *{name};" for name in held),
            "static PyMethodDef kernels[] = {",
            *(f'{{"{name}", {name}, METH_VARARGS | METH_KEYWORDS}},' for name in results),
            "{NULL}};\nstatic env_def_t constants[] = {",
            *(_literal(pickle.dumps(constants)) for constants in held.values()),
            "};\nstatic env_gv_t environments[] = {",
            *(f"&{name}," for name in held),
            "NULL};",
        ]
    )


def _literal(data: bytes) -> str:
    text = "".join(f"\\{byte:03o}" for byte in data)
    return f'{{"{text}", {len(data)}}},'


def _run_compiler(folder: Path, *arguments: str) -> None:
    headers = {sysconfig.get_path("include"), sysconfig.get_path("platinclude"), np.get_include()}
    command = shlex.split(os.environ.get("CC") or "cc")
    command += [f"-I{one}" for one in (folder, _NUMBA, *headers)]
    ran = subprocess.run([*command, *arguments], cwd=folder, capture_output=True, text=True)
    if ran.returncode:
        errors = [line for line in ran.stderr.splitlines() if "error" in line]
        raise OSError(f"{command[0]} failed: {(errors or [ran.stderr])[0].strip()}")


def _needed_flags() -> set[str]:
    """The CPU flags that a module needs. On x86 most flags are not instructions, and vary with Linux."""
    flags = cpu_flags()
    if not flags:
        raise InputError("/proc/cpuinfo does not say what this CPU can do, so use --portable")
    if platform.machine() != "x86_64":
        return flags
    used = {_plain(_LINUX_NAMES.get(name, name)) for name in llvm.get_host_cpu_features()}
    return {flag for flag in flags if _plain(flag) in used}


def _plain(name: str) -> str:
    return re.sub(r"[-_.]", "", name)
