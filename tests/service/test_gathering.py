"""Commits wait for more readings, but hold up no alert, lose nothing and stall no broker."""

import math
import sys
from collections import deque

import numpy as np
import pytest

from tests.support.broker import Cable
from tests.support.fleets import after, figures, messages, unseen
from tests.support.stores import query
from tests.support.waiting import until
from wearline.runtime.gathering import Gathering


def follow(rate, window, seconds=300):
    """A broker with this window. Gives the messages a commit, and each one's wait at the broker."""
    gaps = np.random.default_rng(0).exponential(1 / rate, int(rate * seconds))
    queue, gathering, now = deque(np.cumsum(gaps)), Gathering(), 0.0
    held, commits, waits = 0, 0, []
    while queue or held:
        comes = max(queue[0], now) if queue and held < window else math.inf
        if held and (due := max(gathering.due(1.0), now)) <= comes:
            gathering.committed(1.0, due)
            now, held, commits = due + 0.001, 0, commits + 1
        else:
            waits.append(comes - queue.popleft())
            gathering.add(1, 1, now := comes)
            held += 1
    return len(waits) / commits, np.array(waits)


@pytest.mark.parametrize("rate", [10, 100])
@pytest.mark.parametrize("window", [1, 2, 5, 10, 20, 1000])
def test_it_gathers_what_the_window_allows_and_never_falls_behind(rate, window):
    each, waits = follow(rate, window)
    assert each > 0.8 * min(window, rate, 16)
    assert waits.max() < (0.01 if window > 16 else 1.1) and waits.mean() < 0.02


# Says how many messages it holds uncommitted, and never commits for their sake.
PATIENT = """
import math
from wearline.cli import main
from wearline.cli.run import keep_light
keep_light()
from wearline.telemetry.logs import log
from wearline.runtime.gathering import Gathering
def due(self, longest):
    log.info(f"holding {self._held}.")
    return math.inf
Gathering.due = due
exit(main())
"""


def test_readings_that_wait_are_neither_lost_nor_shown_nor_used_twice(broker, agents, bundle):
    cable, frame = Cable(broker.port), unseen(1)
    agent, client = agents(cable.url, "hmm", start=False), broker.client("wearline/#")
    agent.command = [sys.executable, "-c", PATIENT]
    agent.start()

    def hold(rows):
        (agent.config.parent / "log").write_text("")
        client.send(*messages(rows))
        agent.says(f"holding {len(rows)}.")

    hold(frame[:5])
    assert not query(agent.state, "SELECT 1 FROM journal") and not client.estimates()
    agent.kill()
    agent.start().has_handled(5)  # a reader has them committed
    assert query(agent.state, "SELECT 1 FROM journal")

    hold(frame[5:11])
    cable.cut()
    agent.has_handled(17)
    assert agent.metric("wearline_messages_total", result="duplicate") == 6

    client.send(*messages(frame[11:]))
    until(lambda: len(client.alerts()) == 2)  # with no reader, and no end to the wait
    agent.has_handled(len(frame) + 6)
    assert figures(agent.estimates()) == after(bundle("hmm"), frame)

    hold(frame[-3:].assign(cycle=frame["cycle"] + 3))
    agent.stop()
    assert client.estimates()["pump-1"]["readings"] == len(frame) + 3
