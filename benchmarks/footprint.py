"""Memory, idle CPU, the time to start, and writes at a plant's pace."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import rig
from benchmarks.common import row, table, timed
from tests.support.waiting import until

BARE = """import sys; sys.modules["scipy"] = None
import numba
@numba.njit(cache=True)
def double(x): return 2 * x
double(1)
"""


def drained(agent, broker, name):
    """Without a scrape, whose text would count as the agent's memory."""
    last = broker.client(f"wearline/rul/engines/{name}")
    last.send((f"plant/{name}/telemetry", rig.lives()[0][0]))
    until(lambda: last.heard, agent.log, 900)


def memory():
    table(
        "Memory with `auto`, every window full",
        "assets",
        "MiB",
        "KiB an added asset",
        "idle CPU (%)",
    )
    with (
        rig.broker() as broker,
        rig.agent(broker.url, "auto", limits={"max_assets": 200_000}) as agent,
    ):
        have, base = 0, None
        for assets in (1000, 10_000, 100_000):
            for first in range(have, assets, 3000):
                rig.send(
                    broker.port,
                    rig.packets(rig.traffic(min(3000, assets - first), 34, 34, first)),
                    600,
                )
            drained(agent, broker, f"after-{assets}")
            time.sleep(3)
            before = rig.usage(agent.process)[0]
            time.sleep(10)
            cpu, resident, _ = rig.usage(agent.process)
            have, base = assets, base or resident
            row(
                assets,
                resident,
                1024 * (resident - base) / (assets - 1000) if assets > 1000 else "",
                10 * (cpu - before),
            )


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "bare.py").write_text(BARE)
        floor = np.median(
            [timed(subprocess.run, [sys.executable, Path(folder) / "bare.py"])[1] for _ in range(7)]
        )
    table(
        f"Start to ready; a bare numba import and cached call takes {floor:.2f} s",
        "model",
        "seconds",
        "ratio",
    )
    for model in ("hmm", "auto"):
        with rig.broker() as broker, rig.agent(broker.url, model) as agent:
            times = []
            for _ in range(5):
                agent.stop()
                times.append(timed(agent.start)[1])
            row(model, np.median(times), np.median(times) / floor)


def writes():
    table("Bytes written to disk a reading, `auto`", "messages a second", "bytes")
    for rate, cycles in ((10, 1), (100, 10), (1000, 100)):
        with rig.broker() as broker, rig.agent(broker.url, "auto") as agent:
            before = rig.usage(agent.process)[2]
            rig.send(broker.port, rig.packets(rig.traffic(100, cycles)), rate)
            agent.has_handled(100 * cycles)
            row(rate, (rig.usage(agent.process)[2] - before) / (100 * cycles))


def main():
    start_up()
    writes()
    memory()
