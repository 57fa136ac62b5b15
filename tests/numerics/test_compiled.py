"""The compiled module, on a few kernels of its own. `tests/service/test_compiled.py` has the agent."""

import os
import pickle
import subprocess
import sys
import threading
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.needs import program
from wearline.models.distribution import probability_within
from wearline.numerics import compiled, inlining, linking
from wearline.numerics.dispatchers import types_of
from wearline.numerics.jit import compiled_by, kernel, route_calls

ROW = np.dtype([("age", "f8"), ("count", "i8")])


class Parts(NamedTuple):
    rows: np.ndarray
    scale: float


class Swapped(NamedTuple):
    scale: np.ndarray
    rows: float


@kernel(vectorise=True)
def total(parts, table):
    found = 0.0
    for i in range(len(table)):
        for j in range(table.shape[1]):
            found += table[i, j] * parts.scale
    return found + parts.rows[0].age


@kernel()
def copied(values, size=3):
    found = np.empty(size)
    found[:] = values
    return found


PARTS, TABLE = Parts(np.ones(2, ROW), 0.3), np.random.default_rng(0).normal(size=(300, 301))


class Missed(Exception):
    pass


def refuse(called, arguments):
    raise Missed


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    program("c++")
    with linking.recording() as calls:
        total(PARTS, TABLE), copied(np.ones(3))
    path = tmp_path_factory.mktemp("module") / "module.so"
    path.write_bytes(linking.build(calls))
    return path


@pytest.fixture(scope="module")
def module(path):
    return compiled.load(path)


@pytest.fixture
def only_compiled(module):
    before = route_calls(compiled.chooser(module, refuse))
    yield
    route_calls(before)


def test_it_gives_the_bits_of_the_jit(only_compiled):
    assert total(PARTS, TABLE) == total.dispatcher(PARTS, TABLE)
    assert total(PARTS, TABLE) == pytest.approx(0.3 * TABLE.sum() + 1, rel=1e-9)
    assert copied(np.arange(2.0), size=2).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("parts", "table"),
    [
        (PARTS, TABLE.view(np.int64)),
        (PARTS, TABLE.astype(">f8")),
        (PARTS, TABLE.T),
        (PARTS, TABLE[:, ::2]),
        (PARTS, TABLE[0]),
        (PARTS, np.ma.array(TABLE)),
        (PARTS, [[1.0]]),
        (PARTS, None),
        (PARTS._replace(scale=1), TABLE),
        (PARTS._replace(rows=np.ones(2, [("count", "i8"), ("age", "f8")])), TABLE),
        (PARTS._replace(rows=np.ones(2, [("size", "f8"), ("count", "i8")])), TABLE),
        (Swapped(*PARTS), TABLE),
        (PARTS[:1], TABLE),
    ],
)
def test_other_types_never_reach_the_machine_code(only_compiled, parts, table):
    total(PARTS, TABLE)
    with pytest.raises(Missed):
        total(parts, table)


def array(dtype, shape, view, writeable):
    found = view(np.zeros(shape, dtype))
    found.flags.writeable = writeable
    return found


DTYPES = ["f8", ">f8", "i8", "u8", "f4", "?", "i1", ROW, ROW.descr[::-1], [("age", "f8", 2)]]
arrays = st.builds(
    array,
    st.sampled_from(DTYPES),
    st.sampled_from([(1,), (4,), (4, 1), (4, 4), (0, 4)]),
    st.sampled_from([np.asarray, np.transpose, lambda one: one[::2]]),
    st.booleans(),
)
scalars = [0, 2**63, 1.0, True, None, "a", *(np.zeros(1, dtype)[0] for dtype in DTYPES)]
values = st.recursive(
    arrays | st.sampled_from(scalars),
    lambda one: st.lists(one, max_size=2).map(tuple),
    max_leaves=2,
)


@given(st.lists(values, min_size=10, max_size=30))
def test_a_fingerprint_stands_for_one_description(module, some):
    seen = {}
    for value in some:
        description = compiled.describe(value)
        assert seen.setdefault(module.fingerprint(value), description) == description


def test_a_kernels_errors_need_no_numba(only_compiled, monkeypatch):
    for name in [name for name in sys.modules if name.startswith(("numba", "llvmlite"))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ValueError, match="negative dimensions"):
        copied(np.ones(3), -1)
    with pytest.raises(ValueError, match="cannot assign slice"):
        copied(np.ones(4), 3)
    with pytest.raises(MemoryError):
        copied(np.ones(3), 2**58)


def test_other_threads_run_meanwhile(only_compiled):
    """With so long a turn, a thread that waits for the GIL gets it only if a kernel lets go."""
    go, ran, usual = threading.Event(), [], sys.getswitchinterval()
    total(PARTS, TABLE)
    sys.setswitchinterval(1000)
    try:
        threading.Thread(target=lambda: ran.append(go.wait())).start()
        go.set()
        assert any(total(PARTS, TABLE) and ran for _ in range(500_000))
    finally:
        sys.setswitchinterval(usual)


def test_any_damage_is_found_before_loading(path, tmp_path):
    whole, random = path.read_bytes(), np.random.default_rng(0)
    spoiled = [b"", whole[:20], whole[: len(whole) // 2], whole[:-1], whole + b"\0"]
    for at in (0, len(whole) - 1, len(whole) - 34, *random.integers(len(whole), size=20)):
        spoiled.append(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
    for content in spoiled:
        (tmp_path / "module.so").write_bytes(content)
        with pytest.raises(compiled.Unusable, match="damaged"):
            compiled.load(tmp_path / "module.so")


@pytest.mark.parametrize(
    ("target", "value", "cause"),
    [
        ("numpy.__version__", "1.0", "another numpy"),
        ("platform.machine", lambda: "riscv64", "another kind of CPU"),
        ("sysconfig.get_config_var", lambda _: "cpython-399", "another Python"),
        ("wearline.numerics.compiled.cpu_flags", set, "another CPU"),
        ("wearline.numerics.compiled._PACKAGE", compiled._PACKAGE / "models", "another version"),
    ],
)
def test_a_module_for_something_else_is_refused(path, monkeypatch, target, value, cause):
    monkeypatch.setattr(target, value)
    with pytest.raises(compiled.Unusable, match=cause):
        compiled.load(path)


def test_a_library_that_does_not_load_is_refused(tmp_path):
    (tmp_path / "module.so").write_bytes(compiled.stamped(b"no library", set()))
    with pytest.raises(compiled.Unusable, match="cannot be loaded"):
        compiled.load(tmp_path / "module.so")


def test_the_jit_asks_its_helper_once_and_needs_no_private_cache(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.delattr("numba.core.caching.Cache.flush")
    monkeypatch.delattr("numba.core.caching._Cache.flush")
    (first, second), asked = (kernel()(copied.py_func) for _ in range(2)), []
    with compiled_by(lambda called, _: asked.append(called)):
        assert first(np.ones(3)).tolist() == second(np.ones(3)).tolist() == [1, 1, 1]
    assert asked == [first]


@kernel(inner=True)
def picked(values, at):
    if at >= len(values):
        raise IndexError("past the end")
    return values[: at + 1].copy()


@kernel(inner=True)
def picked_twice(values, at):
    return picked(values, at).sum() + picked(values, at - 1).sum()


@pytest.mark.parametrize("has_private_api", [True, False])
def test_inner_kernels_work_with_or_without_numbas_private_library(
    monkeypatch, tmp_path, has_private_api
):
    assert inlining.IS_POSSIBLE
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(inlining, "IS_POSSIBLE", has_private_api)
    for inner in (picked, picked_twice):
        vars(inner).pop("dispatcher", None)

    def both(values, at):
        return picked_twice(values, at) * picked(values, at)[-1]

    for _ in ("compiled", "from the cache"):
        called = kernel()(both)
        assert called(np.array([1.0, 2.0, 4.0]), 2) == (7 + 3) * 4
        with pytest.raises(IndexError, match="past the end"):
            called(np.ones(3), 3)
    assert any(tmp_path.rglob("*picked*")) != has_private_api


def test_the_child_that_compiles_goes_on_answering_after_it_starts_afresh(tmp_path):
    program = (
        "import sys; from wearline.runtime import compiler; print('start', file=sys.stderr);"
        "compiler._MOST_BYTES = 0; compiler.main()"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", program], env=environment, **pipes) as child:
        for table in (np.ones(2), np.ones(2, np.float32)):
            child.stdin.write(pickle.dumps((probability_within, types_of((table, 1.0)))))
            child.stdin.flush()
            assert child.stdout.read(1) == b"\0"
        assert child.communicate()[1].count(b"start") >= 2
    assert len(list(tmp_path.rglob("*probability_within*.nbc"))) == 2
