"""How long `wearline backtest` takes on a million rows, as a process, from CSV.

The first figure is the wait for the alerts and faults. The second includes the added faults and
the other sensitivities. A small run comes first, so that no time is spent on compiling.
"""

import json
import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.common import row, table
from tests.support.agent import WEARLINE
from tests.support.backtests import dated
from tests.support.fans import LEARN, fan
from tests.support.fleets import train_recipe
from wearline_trainer.simulate.fleet import simulate_fleet
from wearline_trainer.simulate.healthy import simulate_healthy

COMPRESSORS = {
    "learn": "30d",
    "sensors": ["oil_c", "bearing_c", "vibration_mm_s", "oil_bar"],
    "conditions": ["ambient_c", "load_pct", "speed_rpm"],
    "running": "speed_rpm > 0",
}


def cases(folder):
    yield "`learn`, two years by the hour", simulate_healthy(57).history, COMPRESSORS
    by_minute = dated(fan(1_000_000, spacing=1 / 60))
    yield "`learn`, two years by the minute", by_minute, LEARN | {"learn": "30d"}
    bundle = folder / "pumps.bundle"
    bundle.write_bytes(train_recipe("auto").to_bytes())
    pumps = simulate_fleet(500, seed=2)
    copies = (pumps.assign(asset=pumps["asset"] + f"-{k}") for k in range(1 + 10**6 // len(pumps)))
    yield "`auto`, a life each", pd.concat(copies)[: 10**6], {"bundle": str(bundle)}


def seconds(folder, frame, keys):
    fleet = {"name": "plant", "topic": "plant/{asset}"} | keys
    config = {"mqtt": {"url": "mqtt://127.0.0.1"}, "fleets": [fleet]}
    (folder / "agent.yaml").write_text(json.dumps(config))
    frame.to_csv(folder / "history.csv", index=False)
    command, start = [*WEARLINE, "backtest", "history.csv", "-c", "agent.yaml"], time.perf_counter()
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        process.stdout.readline()
        first = time.perf_counter() - start
        process.stdout.read()
    assert process.returncode == 0
    return first, time.perf_counter() - start


def main():
    table("A backtest", "fleet", "rows", "assets", "seconds to the alerts", "in all")
    with tempfile.TemporaryDirectory() as name:
        for title, frame, keys in cases(folder := Path(name)):
            seconds(folder, frame[:3000], keys)
            times = map(round, seconds(folder, frame, keys))
            row(title, len(frame), frame["asset"].nunique(), *times)


if __name__ == "__main__":
    main()
