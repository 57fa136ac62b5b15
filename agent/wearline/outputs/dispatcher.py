"""Passing results to every output: alerts at once, and estimates at a limited rate."""

import math
import time
from collections import deque
from collections.abc import Collection
from itertools import islice
from typing import Any

from wearline.config import Config
from wearline.outputs import wanted_outputs
from wearline.outputs.base import Context, Output
from wearline.outputs.notify import Notifier
from wearline.storage.durable_state import DurableState, Key

_ESTIMATES_AT_ONCE = 48  # few, so that the next batch of readings does not wait long
_SHARE_OF_A_BATCH = 5  # to keep up with a large batch, a fifth of its assets go at once


class Dispatcher:
    def __init__(self, state: DurableState, context: Context) -> None:
        self._state, self._context, self._publisher = state, context, context.publisher
        self._outputs: dict[tuple[Any, ...], Output] = {}
        self.notifier = Notifier(state, context.counters.registry)  # it outlasts a connection
        self._min_interval, self._at_once = 0.0, _ESTIMATES_AT_ONCE
        self._due: dict[Key, None] = {}  # an ordered set
        # The assets that were published within `min_interval`, and whether each has changed since.
        self._recent: dict[Key, bool] = {}
        self._interval_ends: deque[tuple[float, Key]] = deque()

    def configure(self, config: Config) -> None:
        wanted, self._min_interval = wanted_outputs(config), config.min_interval
        for key in self._outputs.keys() - wanted:
            self._outputs.pop(key).close()
        self._outputs = {
            key: self._outputs.get(key) or key[0](self._context, *key[1:]) for key in wanted
        }
        self.notifier.configure(config.notify)

    def close(self) -> None:
        while self._outputs:
            self._outputs.popitem()[1].close()

    def restart(self) -> None:
        """Publish every estimate again: the broker may have lost what it retained."""
        self._publisher.clear_queue()
        for output in self._outputs.values():
            output.restart()
        fleets = self._state.fleets
        self._due = {(name, one): None for name in fleets for one in fleets[name].monitor.assets}

    def before_commit(self) -> None:
        news = self._state.news
        for output in self._outputs.values():
            for alert in news.alerts:
                output.alert(alert)
            for key in news.retired:
                output.retire(*key)
        self.notifier.before_commit(news.unshelved + news.alerts)
        news.alerts, news.unshelved, news.retired = [], [], []
        self._publisher.before_commit()

    def after_commit(self, changed: Collection[Key]) -> None:
        self._publisher.after_commit()
        self.notifier.after_commit()
        share = min(len(changed) // _SHARE_OF_A_BATCH, self._publisher.session.terms.window)
        self._at_once = max(_ESTIMATES_AT_ONCE, share)
        for key in changed:
            if key in self._recent:
                self._recent[key] = True
            else:
                self._due[key] = None

    def waiting(self) -> int:
        return self._publisher.waiting() + len(self._due)

    @property
    def idle(self) -> bool:
        return self._publisher.idle and not self._due

    def next_due(self) -> float:
        """When there will next be something to send, on the monotonic clock."""
        due = self._interval_ends[0][0] if self._interval_ends else math.inf
        return min(due, self._publisher.room_at()) if self._due or self._publisher.has_more else due

    def send(self, flush: bool = False) -> None:
        """With `flush`, no estimate waits for its interval to end."""
        now, publisher = time.monotonic(), self._publisher
        while self._interval_ends and (flush or self._interval_ends[0][0] <= now):
            key = self._interval_ends.popleft()[1]
            if self._recent.pop(key, False):
                self._due[key] = None
        if publisher.must_send_again():
            self.restart()
        if publisher.send_outbox():
            if self._due and not publisher.has_queued:
                publisher.session.flush()  # send the alerts before the estimates are made
                self._publish_estimates(now)
            publisher.send_queued()

    def _publish_estimates(self, now: float) -> None:
        keys = list(islice(self._due, self._at_once))
        for key in keys:
            del self._due[key]
        # Skip assets that have uncommitted readings. Their commit makes them due again.
        keys = [key for key in keys if key not in self._state.news.changed]
        for key in keys:
            if key not in self._recent and self._min_interval > 0:
                self._recent[key] = False
                self._interval_ends.append((now + self._min_interval, key))
        for name, fleet in self._state.fleets.items():
            for estimates in fleet.monitor.current(asset for own, asset in keys if own == name):
                present = estimates.at(time.time())
                for output in self._outputs.values():
                    output.publish(present)
