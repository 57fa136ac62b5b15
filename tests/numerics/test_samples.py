"""`wearline compile` builds what its warm-up calls, so the warm-up must miss nothing."""

import ast
import importlib
import pkgutil
import threading
from pathlib import Path

import numpy as np
import pytest

import wearline
from tests.support.fleets import readings, unseen, with_gauge
from tests.support.stores import new_state
from wearline import load_bundle
from wearline.config import read_config
from wearline.domain.readings import Event
from wearline.formats.catalog import TRAINED
from wearline.numerics.jit import Kernel
from wearline.numerics.linking import recording
from wearline.precompile import SAMPLES, rehearse
from wearline.telemetry.counters import Counters
from wearline.web.routes import Routes

BUNDLES = sorted(SAMPLES.glob("*.bundle"))
NEVER_IN_THE_AGENT = {
    "wearline.features.whole_life._infer_age",
    "wearline.features.whole_life._walk",
    "wearline.models.trend._posterior",
}


def named_outside_kernels(module):
    def resolve(node):
        if isinstance(node, ast.Attribute):
            return getattr(resolve(node.value), node.attr, None)
        return vars(module).get(node.id) if isinstance(node, ast.Name) else None

    for top in ast.parse(Path(module.__file__).read_text()).body:
        if not isinstance(vars(module).get(getattr(top, "name", None)), Kernel):
            yield from (one for one in map(resolve, ast.walk(top)) if isinstance(one, Kernel))


def test_the_samples_call_every_kernel_that_python_names():
    names = [one.name for one in pkgutil.walk_packages(wearline.__path__, "wearline.")]
    modules = [
        importlib.import_module(name)
        for name in names
        if not name.endswith(("__main__", "intrinsics"))
    ]
    named = {one.name for module in modules for one in named_outside_kernels(module)}
    bundles = list(map(load_bundle, BUNDLES))
    with recording() as calls:
        for bundle in bundles:
            rehearse(bundle)
    assert named - {called.name for called, _ in calls.values()} == NEVER_IN_THE_AGENT
    assert set(TRAINED) <= {bundle.model for bundle in bundles}


def varied_run(folder, path):
    """Gaps, late and repeated readings, events, rules of each kind, and every page."""
    fleet = {"name": "pumps", "topic": "{asset}", "bundle": str(path)}
    fleet["alerts"] = [{"name": "hot", "when": "temperature > 70"}]
    if load_bundle(path).model != "anomaly":
        fleet["costs"] = {"planned": "1", "failure": "5"}
        fleet["alerts"] += [
            {"name": "soon", "within": "900"},
            {"name": "due", "replace_within": "9"},
        ]
    configs = read_config(
        {"mqtt": {"url": "mqtt://127.0.0.1"}, "fleets": [fleet]}, "", Path()
    ).fleets
    state, random = new_state(folder), np.random.default_rng(0)
    state.adopt({"pumps": configs[0].settings})
    stored, frame = state.fleets["pumps"], with_gauge(unseen(3))
    frame = frame[(frame["asset"] != "pump-3") | (frame["cycle"] > 90)].assign(hours=frame["cycle"])
    frame.loc[(frame["asset"] == "pump-2") & (frame["cycle"] > 30), "pressure"] = np.nan
    halves = frame[:9].assign(current=np.nan), frame[:9].assign(vibration=np.nan)
    shuffled = frame[9:60].iloc[random.permutation(51)]
    for rows in (frame[60:61], frame[61:], *halves, shuffled, frame[40:80]):
        state.begin_turn()
        state.feed(stored, readings(configs[0].settings.bundle, rows), np.full(len(rows), 2e9))
    routes = Routes(threading.Lock(), Counters(), lambda: state.fleets, {}, lambda: configs)
    own = "/api/assets/pumps/pump-1"
    for event in (Event("pump-1", "serviced", at=50.0), Event("pump-2", "failed", at=100.0)):
        state.apply(stored, event, 2e9)
    state.commit()
    for page in ("/metrics", "/api/assets", "/api/plan?within=30d", f"{own}/detail"):
        assert routes.answer(page).status == 200, page
    routes.answer(f"{own}/what-if?load=70")  # which some bundles refuse
    state.store.close()


@pytest.mark.parametrize("path", BUNDLES, ids=lambda path: path.stem)
def test_a_run_needs_only_the_types_that_its_warm_up_used(path, tmp_path):
    with recording() as built:
        rehearse(load_bundle(path))
    with recording() as needed:
        varied_run(tmp_path, path)
    assert len(needed) > 10
    assert not [
        (needed[key][0].name, str(needed[key][1])[-300:]) for key in needed.keys() - built.keys()
    ]
