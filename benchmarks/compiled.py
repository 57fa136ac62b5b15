"""The agent on compiled kernels and under the JIT, beside the released commit and a bare subscriber.

`python -m benchmarks.compiled tests [PYTEST ARGUMENTS]` runs the service tests on compiled kernels.
"""

import argparse
import compileall
import contextlib
import http.client
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import end_to_end, footprint, release, rig
from benchmarks.common import row, table, timed
from tests.support.agent import WEARLINE

ASSETS, CYCLES = 1000, 60
STARTS, FIRST_STARTS, REPEATS = 5, 1, 5
_BARE_MESSAGES = 30_000
# A module with only the variant that a CPU without AVX2 picks from a portable one.
_BASELINE = """
import sys
from wearline.cli import main
from wearline.numerics import variants
variants.portable = lambda: [variants.BASELINE]
sys.exit(main(["compile", "--portable", sys.argv[1]]))
"""


def held(process):
    """MiB of the agent and any child, with the files that they share counted once."""
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    own, mapped = 0, 0
    for pid in (process.pid, *children.read_text().split()):
        with contextlib.suppress(OSError, KeyError):
            lines = Path(f"/proc/{pid}/status").read_text().splitlines()
            status = {key: rest.split() for key, _, rest in (one.partition(":") for one in lines)}
            own, mapped = own + int(status["RssAnon"][0]), max(mapped, int(status["RssFile"][0]))
    return (own + mapped) / 1024


def start(agent, environment):
    """The seconds until it is subscribed, and the most MiB meanwhile."""
    begun, peak = time.perf_counter(), 0.0
    agent.start(ready=False, environment=environment)
    while agent.process.poll() is None:
        peak = max(peak, held(agent.process))
        with (
            contextlib.suppress(OSError),
            contextlib.closing(http.client.HTTPConnection(agent.http)) as line,
        ):
            line.request("GET", "/readyz")
            if line.getresponse().status == 200:
                return time.perf_counter() - begun, peak
        time.sleep(0.01 if time.perf_counter() - begun < 3 else 0.2)
    raise RuntimeError(agent.log())


def memory(fleet, environment):
    """The seconds to be ready; the MiB with 1,000 assets, and at the peak."""
    with rig.broker() as broker, rig.agent(broker.url, "auto", fleet, start=False) as agent:
        seconds, peak = start(agent, environment)
        footprint.fill(agent, broker, ASSETS)
        is_compiled = "using the compiled kernels" in agent.log() and "lacks" not in agent.log()
        assert is_compiled == Path(environment["WEARLINE_KERNELS"]).exists(), agent.log()
        return seconds, rig.usage(agent.process)[1], max(peak, footprint.peak_memory(agent.process))


def first_starts(ways):
    """The medians of `memory` from an empty cache, which is left filled."""
    found = {name: [] for name in ways}
    for name in [*ways] * FIRST_STARTS:
        fleet, environment = ways[name]
        shutil.rmtree(environment["NUMBA_CACHE_DIR"], ignore_errors=True)
        found[name].append(memory(fleet, environment))
    return {name: np.median(own, axis=0) for name, own in found.items()}


def start_times(ways):
    times = {name: [] for name in ways}
    for name in [*ways] * STARTS:
        fleet, environment = ways[name]
        with rig.broker() as broker, rig.agent(broker.url, "auto", fleet, start=False) as agent:
            times[name].append(start(agent, environment)[0])
    return {name: np.median(own) for name, own in times.items()}


def restart_times(ways):
    """With 1,000 assets in the store, after a stop."""
    times = {}
    for name, (fleet, environment) in ways.items():
        with rig.broker() as broker, rig.agent(broker.url, "auto", fleet, environment) as agent:
            rig.send(broker.port, rig.packets(rig.traffic(ASSETS, CYCLES, CYCLES)), 20_000)
            rig.drain(agent, broker, "last")
            own = []
            for _ in range(STARTS):
                agent.stop()
                own.append(start(agent, environment)[0])
        times[name] = np.median(own)
    return times


def throughputs(ways):
    """The machine's speed wanders, so each round is set against the peer's runs on either side."""
    prepared = rig.packets(rig.traffic(ASSETS, CYCLES))
    peers, rates = [end_to_end.bare(prepared[:_BARE_MESSAGES])], {name: [] for name in ways}
    for _ in range(REPEATS):
        for name, (fleet, environment) in ways.items():
            rates[name].append(
                end_to_end.ours("auto", prepared, len(prepared), environment, fleet)[0]
            )
        peers.append(end_to_end.bare(prepared[:_BARE_MESSAGES]))
    beside = np.convolve(peers, [0.5, 0.5], "valid")
    return np.median(peers), {name: (np.median(own), own / beside) for name, own in rates.items()}


def measure(kept, scratch):
    """Each tree runs the `auto` that it trains itself."""
    ways = {}
    for name, tree in (("JIT", release.ROOT), (release.RELEASED, release.unpack(kept))):
        compileall.compile_dir(tree / "agent", quiet=1)  # as pip does on installing
        environment = release.environment_of(tree)
        fleet = release.trained_fleet(kept / f"auto-{name}.bundle", "auto", environment)
        places = {"NUMBA_CACHE_DIR": scratch / "cache" / name, "WEARLINE_KERNELS": scratch / "none"}
        ways[name] = fleet, environment | places
    first = first_starts(ways)
    fleet, environment = ways["JIT"][0], ways["JIT"][1] | {"WEARLINE_KERNELS": scratch / "module"}
    portable = environment | {"WEARLINE_KERNELS": scratch / "portable"}
    command = [*WEARLINE, "compile", fleet["bundle"]]
    linking = timed(subprocess.run, command, env=os.environ | environment, check=True)[1]
    subprocess.run([*command, "--portable"], env=os.environ | portable, check=True)
    baseline = environment | {"WEARLINE_KERNELS": scratch / "baseline"}
    subprocess.run(
        [sys.executable, "-c", _BASELINE, fleet["bundle"]], env=os.environ | baseline, check=True
    )
    modules = {
        "compiled": environment,
        "compiled, portable": portable,
        "portable, with no AVX2": baseline,
    }
    ways = {name: (fleet, own) for name, own in modules.items()} | ways
    later, seconds = {name: memory(*way) for name, way in ways.items()}, start_times(ways)
    restarts, (peer, rates) = restart_times(ways), throughputs(ways)
    release.environment_of(kept / release.RELEASED)  # or the install would have run in its place
    table(
        f"`auto` and {ASSETS:,} assets; the bare subscriber takes {peer:,.0f} messages a CPU second",
        *("kernels", "seconds to start", "with the assets stored", "MiB", "at the peak"),
        *("messages a CPU second", "ratio to the baseline", "lowest and highest ratio"),
    )
    for name in ways:
        rate, ratios = rates[name]
        spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
        label = f"{name}, later starts" if name in first else name
        row(label, seconds[name], restarts[name], *later[name][1:], rate, np.median(ratios), spread)
        if name in first:
            row(f"{name}, first start", first[name][0], "", *first[name][1:], "", "", "")
    print(f"\n`wearline compile BUNDLE` took {linking:.0f} s, with the JIT's cache filled.")


def service_tests(scratch, arguments):
    """They must pass, and no agent that they start may have fallen back on the JIT."""
    environment = os.environ | {"WEARLINE_KERNELS": os.environ.get("WEARLINE_KERNELS", scratch)}
    subprocess.run([*WEARLINE, "compile"], env=environment, check=True)
    command = [sys.executable, "-m", "pytest", f"--basetemp={scratch / 'tests'}"]
    command += ["--ignore=tests/service/test_compiled.py"]  # it falls back on purpose
    command += arguments or ["tests/service", "tests/mqtt", "-n", "2"]
    status = subprocess.run(command, cwd=release.ROOT, env=environment).returncode
    logs = [path.read_text() for path in (scratch / "tests").rglob("log") if path.is_file()]
    lines = [line for log in logs for line in log.splitlines()]
    fallbacks = [line for line in lines if "so the JIT" in line]
    starts = sum("using the compiled kernels" in line for line in lines)
    print(*fallbacks, f"{starts} starts on compiled kernels, {len(fallbacks)} fallbacks", sep="\n")
    sys.exit(status or bool(fallbacks) or not starts)


def main(arguments=()):
    with tempfile.TemporaryDirectory() as scratch:
        if [*arguments[:1]] == ["tests"]:
            service_tests(Path(scratch), arguments[1:])
        parser = argparse.ArgumentParser(description=__doc__)
        words = "keep the release and both bundles here, so that they are made only once"
        parser.add_argument("--keep", type=Path, metavar="DIR", default=scratch, help=words)
        measure(parser.parse_args(arguments).keep.resolve(), Path(scratch))


if __name__ == "__main__":
    main(sys.argv[1:])
