"""How long a batch waits for more messages, on a clock that only waiting moves."""

from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest

from wearline.mqtt import inbox as module


class Line:
    """A session whose messages come at these times, each with its time as the topic."""

    client = object()

    def __init__(self, times):
        self.now, self.coming = 0.0, deque(times)

    def read(self):
        found = []
        while self.coming and self.coming[0] <= self.now:
            found.append((repr(self.coming.popleft()), b"{}", 0, False, False))
        return found

    def readable(self, seconds):
        comes = self.coming[0] if self.coming else np.inf
        self.now = min(self.now + seconds, comes)
        return comes <= self.now


def batches(monkeypatch, times):
    """How long the first message of each batch waited."""
    line = Line(times.tolist())
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: line.now))
    inbox, waits = module.Inbox(line), []
    while line.coming:
        line.readable(np.inf)
        inbox.read_batch(can_commit=True)
        waits.append(line.now - float(inbox.take()[0][0]))
    return np.array(waits)


def test_a_message_after_a_quiet_spell_does_not_wait(monkeypatch):
    assert batches(monkeypatch, 1 + np.arange(50) / 60).tolist() == [0.0] * 50


@pytest.mark.parametrize("rate", [30, 100, 300, 3000, 30_000])
def test_messages_wait_little_and_share_batches(monkeypatch, rate):
    times = 1 + np.cumsum(np.random.default_rng(rate).exponential(1 / rate, 2 * rate))
    waits = batches(monkeypatch, times)
    assert waits.max() <= 0.01 + 1e-9
    assert len(waits) <= 105 * (times[-1] - times[0])
