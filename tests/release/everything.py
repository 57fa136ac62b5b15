"""Writes all that this tree makes, unrounded: `python -m tests.release.everything FILE`.

`benchmarks.release` runs it under two trees, and compares the files.
"""

import hashlib
import json
import sys
import tempfile
from pathlib import Path

from tests.release import scenario, watching
from tests.release.pumps import MODELS, life
from tests.support.commands import wearline

_FLAGS = {name: ("--model", name) for name in MODELS} | {
    "hohsmm": ("--model", "hohsmm", "--set", "thresholds=6", "--set", "sweeps=60"),
    "trend": ("--model", "trend", "--threshold", "vibration>=1.45"),
    "hazard": ("--model", "hazard"),
    "anomaly": ("--model", "anomaly"),
    "anomaly-limits": ("--model", "anomaly", "--threshold", "vibration>=1.45 or temperature>95"),
    "precise": ("--model", "boosted", "--set", "memory=long"),
    "wall": ("--model", "hmm", "--running", "load>0"),
}


def train_all(folder):
    """The digest of each model's bundle."""
    for clock in ("usage", "wall"):
        wearline("simulate", "-o", folder / f"{clock}.csv", "--assets", 24, "--clock", clock)
    gauged = [{"asset": f"pump-{k}"} | row for k in range(1, 9) for row in life(k)]
    histories = {
        "wall": folder / "wall.csv",
        "precise": scenario.write(folder / "gauge.csv", gauged),
    }
    found = {}
    for name, flags in _FLAGS.items():
        history, bundle = histories.get(name, folder / "usage.csv"), folder / f"{name}.bundle"
        wearline("train", history, "-o", bundle, "--conditions", "load", *flags)
        found[name] = hashlib.sha256(bundle.read_bytes()).hexdigest()
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        made = {
            "agent": scenario.run_agent(Path(temporary) / "agent", every=1),
            "commands": scenario.run_commands(Path(temporary) / "commands", every=1),
            "watching-agent": watching.run_agent(Path(temporary) / "watching", every=1),
            "watching-commands": watching.run_commands(Path(temporary) / "commands", every=1),
            "bundles": train_all(Path(temporary)),
        }
    Path(sys.argv[1]).write_text(json.dumps(made))
