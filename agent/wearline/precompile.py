"""Filling numba's cache ahead of the first start: `python -m wearline.precompile BUNDLE...`."""

import gc
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from wearline.domain.comparisons import Comparison
from wearline.domain.schema import Schema
from wearline.formats.bundle import Bundle
from wearline.formats.bundle_file import load_bundle
from wearline.models.age import AgeParams
from wearline.models.untrained import limit_bundle
from wearline.monitor.decisions import Costs
from wearline.monitor.warm_up import warm_up
from wearline.numerics.jit import by_jit, route_calls

# Small bundles that between them call every kernel of the agent.
SAMPLES = Path(__file__).with_name("samples")


def rehearse(bundle: Bundle) -> None:
    """Call every kernel that this bundle could need, including those for replacement costs."""
    warm_up(bundle, Costs(1.0, 2.0))


def precompile(paths: Iterable[str] = ()) -> None:
    """Compile the kernels that every fleet needs, and those of these bundles' models."""
    schema = Schema("cycle", "usage", "cycles", ("x",), threshold=Comparison("x", ">", 1.0))
    line = np.arange(2.0)
    params = AgeParams(ages=line, hazard=line).to_stored()
    simplest = replace(limit_bundle(schema, 100.0), model="age", params=params)
    for bundle in (simplest, *map(load_bundle, paths)):
        rehearse(bundle)


if __name__ == "__main__":
    gc.set_threshold(200_000)  # At the default, the collector takes a tenth of the time to compile.
    route_calls(by_jit)  # A compiled module would otherwise answer, and the cache stay empty.
    precompile(sys.argv[1:])
