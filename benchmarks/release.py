"""This tree against the released commit, on this machine: the same to the last bit, and as fast?

`python -m benchmarks.release outputs` or `speed` runs one half.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import end_to_end
from benchmarks.common import DATA, row, table
from tests.release.comparing import differences
from tests.support.agent import WEARLINE

RELEASED = "af0d6a7"
ROOT = Path(__file__).resolve().parents[1]
_SHOWN = 20  # differences, of each part
# Each engine learns from its first 50 cycles, and is scored on the rest.
_LEARNING_FLEET = {
    "name": "engines",
    "learn": 50,
    "step": 1,
    "time_column": "cycle",
    "sensors": [f"s{number}" for number in (2, 3, 4, 7, 8, 9, 11, 12, 13, 14, 15, 17, 20, 21)],
    "alerts": [{"name": "hot", "level": "warning", "when": "s4 > 1415 and s11 > 47.7", "steps": 3}],
}


def unpack(folder):
    tree = folder.resolve() / RELEASED
    if not tree.exists():
        command = ["git", "archive", f"--prefix={RELEASED}/", RELEASED, "agent", "trainer"]
        archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return tree


def environment_of(tree):
    """What makes Python import this tree. If an install won, a tree would be set against itself."""
    found = {"PYTHONPATH": os.pathsep.join(str(tree / part) for part in ("agent", "trainer"))}
    code = "import wearline as a, wearline_trainer as b; print(a.__file__, b.__file__, sep='\\n')"
    files = subprocess.check_output([sys.executable, "-c", code], env=os.environ | found, text=True)
    assert all(Path(file).is_relative_to(tree) for file in files.splitlines()), files
    return found


def outputs(environments):
    """Whether all is identical. As in the tests, the present tree may add fields."""
    made = []
    for environment in environments:
        with tempfile.NamedTemporaryFile("r") as file:
            command = [sys.executable, "-m", "tests.release.everything", file.name]
            subprocess.run(command, cwd=ROOT, env=os.environ | environment, check=True)
            made.append(json.load(file))
    old, new = made
    found = {part: differences(old[part], new[part], tolerance=0) for part in old}
    table(f"Outputs and bundles against {RELEASED}, to the last bit", "part", "result")
    for part, lines in found.items():
        same = "identical" if old[part] == new[part] else "identical, with additions"
        row(part, f"{len(lines):,} differences" if lines else same)
    for part, lines in found.items():
        for line in lines[:_SHOWN]:
            print(f"{part} / {line}")
    return not any(found.values())


def trained_fleet(bundle, model, environment):
    if not bundle.exists():
        history = DATA / "cmapss/train_FD001.txt.gz"
        command = [*WEARLINE, "train", history, "--model", model, "-o", bundle]
        subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    return {"name": "engines", "bundle": bundle}


def speed(environments, assets, repeats):
    """Both trees run the bundles that the release trains, as it cannot read newer ones."""
    table(
        f"Readings a CPU second and resident memory against {RELEASED}",
        *("model", "readings a message", "released", "now", "ratio", "its range"),
        *("released (MiB)", "now (MiB)"),
    )
    code = Path(environments[0]["PYTHONPATH"].split(os.pathsep)[0])
    cases = end_to_end.throughput_cases(assets)
    learning = [("learn", each, prepared) for model, each, prepared in cases if model == "hmm"]
    for model, each, prepared in (*cases, *learning):
        fleet = _LEARNING_FLEET
        if model != "learn":
            fleet = trained_fleet(code.with_name(f"{model}.bundle"), model, environments[0])
        # A start that compiles is larger than one that finds its kernels, so it is not counted.
        for environment in environments:
            end_to_end.ours(model, prepared, each * len(prepared), environment, fleet)
        runs = np.empty((repeats, 2, 3))
        for repeat in range(repeats):
            # The machine's speed wanders, so the trees run in pairs and take turns to go first.
            for tree in (repeat % 2, 1 - repeat % 2):
                readings = each * len(prepared)
                runs[repeat, tree] = end_to_end.ours(
                    model, prepared, readings, environments[tree], fleet
                )
        ratios = runs[:, 1, 0] / runs[:, 0, 0]
        rates, _, resident = np.median(runs, axis=0).T
        spread = f"{ratios.min():.3f} to {ratios.max():.3f}"
        row(model, each, *rates, f"{np.median(ratios):.3f}", spread, *resident)


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("half", nargs="?", choices=("outputs", "speed"), help="default: both")
    add(
        "--keep", type=Path, metavar="DIR", help="unpack the release here, so it compiles only once"
    )
    add("--assets", type=int, default=end_to_end.ASSETS)
    add("--repeats", type=int, default=end_to_end.REPEATS)
    args = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as folder:
        environments = [environment_of(tree) for tree in (unpack(args.keep or Path(folder)), ROOT)]
        identical = args.half == "speed" or outputs(environments)
        if args.half != "outputs":
            speed(environments, args.assets, args.repeats)
    if not identical:
        sys.exit("the outputs differ from the release's")


if __name__ == "__main__":
    main(sys.argv[1:])
