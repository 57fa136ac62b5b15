"""Every model on an emulated 64-bit ARM CPU, with a store that moves to it and back.

The same messages go to agents that run only here, and to agents that take turns with ARM. The
bundles were all trained here. Compiling under emulation takes about 20 minutes.

The readings go through Mosquitto in six turns, taken by agents on x86, on ARM under the JIT, and on
ARM with compiled kernels. The state moves as the store that a kill left, or as a state export.
Forecasts are kept in single precision, which hides smaller differences.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import arm_machine, rig
from benchmarks.common import row, table, timed
from tests.release import pumps
from tests.release.comparing import differences
from tests.release.site import Site
from tests.support.agent import WEARLINE
from wearline import load_bundle
from wearline.precompile import SAMPLES

# Where each turn runs, and how the state leaves it: as a kill left it, or exported after a stop.
TURNS = (
    ("here", "kill"),
    ("ARM, JIT", "kill"),
    ("here", "export"),
    ("ARM, compiled", "export"),
    ("here", "kill"),
    ("ARM, compiled", "kill"),
)
_FIGURES = ("rul", "rul_p05", "rul_p50", "rul_p95", "anomaly")
_ENGINES = 10


def fleets(folder):
    (folder / "engines.bundle").write_bytes(rig.bundle_bytes("auto"))
    paths = [
        one for one in SAMPLES.glob("*.bundle") if load_bundle(one).schema.time_column == "cycle"
    ]
    own = {"topic": "plant/pumps/{asset}", "costs": {"planned": 1, "failure": 8}}
    bare = {"topic": own["topic"], "time_column": "cycle"}
    return [
        {"name": "FD001", "bundle": folder / "engines.bundle", "topic": "plant/engines/{asset}"},
        *({"name": path.stem, "bundle": path} | own for path in sorted(paths)),
        {"name": "bare-limits", "threshold": "vibration>1.3 or temperature>90"} | bare,
        {"name": "learning", "learn": 50, "sensors": pumps.SENSORS, "conditions": ["load"]} | bare,
    ]


def messages(turn):
    """The next part of each life. One pump loses a sensor, and one reading of each comes late."""

    def part(life):
        own = life[len(life) * turn // len(TURNS) : len(life) * (turn + 1) // len(TURNS)]
        return [*own[1:], own[0]]

    lives = {f"pump-{k}": pumps.life(k) for k in range(1, 5)}
    lives["pump-4"] = pumps.changed(lives["pump-4"], 40, 90, temperature=None)
    engines = {f"engine-{k}": life for k, life in enumerate(rig.lives()[:_ENGINES])}
    return [
        message
        for line, own in (("pumps", lives), ("engines", engines))
        for message in pumps.messages(line, [], {name: part(life) for name, life in own.items()})
    ]


def take_turns(folder, places):
    """What each fleet shows after each turn. `places` gives a command and an environment."""
    shown, export = [], folder / "export"
    folder.mkdir()
    with Site(folder, fleets(folder)) as site:
        agent = site.agent
        for turn, (place, leaving) in enumerate(TURNS):
            agent.command, environment = places[place]

            def state(*arguments, command=agent.command, environment=os.environ | environment):
                command = [*command, "state", *arguments, "-c", agent.config]
                subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)

            if export.exists():
                state("import", export)
                export.unlink()
            before = len(agent.log()) if turn else 0
            agent.start(environment=environment)
            site.send(messages(turn))
            shown.append(site.look())
            log = agent.log()[before:]
            is_compiled = "using the compiled kernels" in log and "lacks a kernel" not in log
            assert is_compiled == Path(environment["WEARLINE_KERNELS"]).exists(), log
            assert agent.metric("wearline_store_set_aside") == 0, log
            if leaving == "kill":
                agent.kill()
            else:
                agent.stop()
                state("export", "-o", export, "--remove")
    return shown


def compare(reference, found):
    """Prints the table, and returns a line for each difference that is more than rounding."""
    table(
        "Agents that take turns with ARM, against agents that run only here",
        *("fleet", "estimates", "largest relative difference", "alerts", "the same"),
    )
    lines = []
    for name in reference[0]:
        ours, theirs = (
            [{key: turn[name][key] for key in ("estimates", "alerts")} for turn in shown]
            for shown in (reference, found)
        )
        pairs = [
            (estimate, second["estimates"][asset])
            for first, second in zip(ours, theirs, strict=True)
            for asset, estimate in first["estimates"].items()
        ]
        largest = max(
            abs(b[key] / a[key] - 1)
            for a, b in pairs
            for key in _FIGURES
            if a.get(key) and b.get(key)
        )
        # Not under the model's name, which would excuse a particle filter's forecasts.
        own = [f"{name} / {line}" for line in differences(ours, theirs, elsewhere=True)]
        alerts = sum(len(some) for turn in ours for some in turn["alerts"].values())
        row(name, len(pairs), f"{largest:.1g}", alerts, "no" if own else "yes")
        lines += own
    return lines


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    words = "keep the ARM machine here, so that only changed kernels are compiled again"
    parser.add_argument("--keep", type=Path, metavar="DIR", help=words)
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        folder = (parser.parse_args(arguments).keep or scratch).resolve()
        arm = [arm_machine.build(folder), "-m", "wearline"]
        jit = {"WEARLINE_KERNELS": scratch / "none", "NUMBA_CACHE_DIR": folder / "cache"}
        compiled = jit | {"WEARLINE_KERNELS": folder / "module"}
        seconds = timed(subprocess.run, [*arm, "compile"], env=os.environ | compiled, check=True)[1]
        here = WEARLINE, {"WEARLINE_KERNELS": scratch / "none"}
        places = {"here": here, "ARM, JIT": (arm, jit), "ARM, compiled": (arm, compiled)}
        reference = take_turns(scratch / "here", dict.fromkeys(places, here))
        lines = compare(reference, take_turns(scratch / "moving", places))
    print(f"\n`wearline compile` took {seconds:.0f} s under emulation.", *lines[:40], sep="\n")
    if lines:
        sys.exit(f"{len(lines)} differences are more than rounding")


if __name__ == "__main__":
    main(sys.argv[1:])
