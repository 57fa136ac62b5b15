"""Recordings on disk, and how the present may differ from them.

A mapping may gain keys, and a `header` or `lines` may gain entries. Any other list keeps its
length. Text is the same to the letter, and numbers to `TOLERANCE`.

Kernels use reordered maths, so another processor or compiler rounds their last bits otherwise.
Two things can make that large, and are forgiven there alone. A figure rounded for people can fall
on the other side. And a particle filter that once resamples otherwise goes its own way from then.
"""

import hashlib
import json
import lzma
import math
import os
import re
from datetime import datetime
from importlib.metadata import version

from llvmlite import binding

TOLERANCE = 1e-5  # much of the state is float32, which is good to 1e-7
_DIGITS = 7  # that a recording keeps; more would only make it larger
_DATE_SECONDS = 30  # the tolerance on a month of remaining life
_GROWING = ("header", "lines")
_PARTICLE_FILTERS = {"hsmm-sir", "jump"}
# What follows from a forecast, by its key in a recording.
_FORECAST = re.compile(
    r"rul.*|health|status|level|alerts|replace_in|failure_probability|track|survival|evaluate.*"
    r"|error|coverage|wearline_(estimate_.*|asset_(?!inferred|last).*)"
)
_ROUNDED = re.compile(r"message|drivers|failure_probability|wearline_asset_driver_value")
_NUMBER = re.compile(r"(?<![\w-])-?\d+(?:,\d{3})*(?:\.\d+)?")


def arithmetic():
    """What decides the last bits."""
    features = binding.get_host_cpu_features().flatten()
    return [
        os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name(),
        hashlib.sha256(features.encode()).hexdigest()[:8],
        *(f"{name} {version(name)}" for name in ("numba", "llvmlite", "numpy")),
    ]


def save(path, content, exact=()):
    """The keys in `exact` hold inputs, which are not rounded."""
    short = json.loads(json.dumps(content), parse_float=lambda x: float(f"{float(x):.{_DIGITS}g}"))
    short |= {key: content[key] for key in exact} | {"arithmetic": arithmetic()}
    path.write_bytes(lzma.compress(json.dumps(short).encode(), preset=9))


def load(path):
    return json.loads(lzma.decompress(path.read_bytes()))


def differences(recorded, found, elsewhere=False, tolerance=TOLERANCE):
    """A line for each. `elsewhere`: the recording was made with other `arithmetic`."""

    def walk(old, new, path):
        def under(pattern):
            return any(pattern.fullmatch(str(key)) for key in path)

        if elsewhere and _PARTICLE_FILTERS.intersection(path) and under(_FORECAST):
            return
        place, key = " / ".join(map(str, path)), path[-1] if path else None
        if isinstance(old, dict) and isinstance(new, dict):
            for name, value in old.items():
                if name in new:
                    yield from walk(value, new[name], (*path, name))
                elif not (elsewhere and _PARTICLE_FILTERS.intersection(path) and "driver_" in name):
                    yield f"{place} / {name}: is gone"
        elif isinstance(old, list) and isinstance(new, list):
            if key in _GROWING:
                rest = iter(new)
                lost = next((one for one in old if one not in rest), None)
                yield from [f"{place}: {lost!r} is gone, or has moved"] * (lost is not None)
            elif len(old) != len(new):
                yield f"{place}: had {len(old)}, has {len(new)}: {old!r:.300} -> {new!r:.300}"
            else:
                for number, pair in enumerate(zip(old, new, strict=True)):
                    yield from walk(*pair, (*path, number))
        elif not (
            _same(old, new, key, tolerance) or (elsewhere and under(_ROUNDED) and _near(old, new))
        ):
            yield f"{place}: was {old!r:.300}, is {new!r:.300}"

    return list(walk(recorded, found, ()))


def _same(old, new, key, tolerance):
    if type(old) is not type(new):
        return False
    if isinstance(old, float):
        # Near zero, an error is a share of the terms that cancelled and not of the result.
        close = math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance / 10)
        return close or (math.isnan(old) and math.isnan(new))
    if key in ("expected_failure", "replace_by", "order_by") and old and tolerance:
        apart = datetime.fromisoformat(old) - datetime.fromisoformat(new)
        return len(old) == len(new) and abs(apart.total_seconds()) <= _DATE_SECONDS
    return old == new


def _near(old, new):
    """The same words, with figures that are at most one apart in their last digit."""
    old, new = (f"{one:.10f}".rstrip("0") if type(one) is float else str(one) for one in (old, new))
    if _NUMBER.sub("#", old) != _NUMBER.sub("#", new):
        return False
    for pair in zip(_NUMBER.findall(old), _NUMBER.findall(new), strict=True):
        first, second = (float(one.replace(",", "")) for one in pair)
        if abs(first - second) > 1.01 * 10.0 ** -max(len(one.partition(".")[2]) for one in pair):
            return False
    return True


def _by_labels(content, under=None):
    """Each metric's series by their labels, so that a difference names its asset."""
    if under == "metrics":
        return {name: dict(series) for name, series in content.items()}
    if isinstance(content, dict):
        return {key: _by_labels(value, key) for key, value in content.items()}
    return content


def assert_as_recorded(recorded, found, made_with):
    recorded, found = _by_labels(recorded), _by_labels(json.loads(json.dumps(found)))
    lines = differences(recorded, found, made_with != arithmetic())
    assert not lines, "\n".join([f"{len(lines)} differences from the recording:", *lines[:40]])
