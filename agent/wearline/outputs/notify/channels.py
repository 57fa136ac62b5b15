"""A queue and a thread for each target, so that a dead or slow one holds up nothing else."""

import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import orjson

from wearline.config.notify import Target
from wearline.config.services import TIMEOUT_SECONDS
from wearline.monitor.alerts.messages import Alert
from wearline.outputs.notify.people import People
from wearline.outputs.notify.senders import Undelivered, Webhook
from wearline.telemetry.logs import Throttle, log

MOST_WAITING = 50_000  # for each target, about 40 MB: five alerts for each of 10,000 assets
_FIRST_RETRY, _LONGEST_RETRY, _LONGEST_REFUSED_RETRY = 1.0, 60.0, 3600.0  # seconds
_LONGEST_DIGEST_RETRY = 600.0  # long, because a failed attempt may have reached some people
_REFUSALS_IN_A_ROW = 20  # after this many, the target is taken to be at fault, not the alerts
# A digest is sent when no alert has come for the first time, or alerts have kept coming for the
# second. Both are in seconds.
_QUIET_SECONDS, _GATHER_SECONDS = 3.0, 30.0
# With this many alerts waiting, a longer quiet time is needed, because more are likely to follow.
_STORM, _STORM_QUIET_SECONDS = 10, 10.0
_FIRST_GAP, _LONGEST_GAP = 5.0, 300.0  # seconds between digests, doubled while alerts keep coming


class Waiting(NamedTuple):
    id: int  # the id of its row in the store
    asset: tuple[str, str]  # the fleet's name and the asset's
    alert: bytes


class Hooks(NamedTuple):
    """Called from the channels' threads."""

    held_back: Callable[[Target, Alert], bool]  # True if the alert is not to be sent after all
    finished: Callable[[Target, list[int], str], None]  # rows, and what became of them
    failed: Callable[[Target], None]


class Channel(threading.Thread):
    def __init__(self, target: Target, hooks: Hooks) -> None:
        super().__init__(name="notify", daemon=True)
        self.target, self._hooks, self._throttle = target, hooks, Throttle()
        self._queue, self._changed = OrderedDict[int, Waiting](), threading.Condition()
        self._closed, self._error = False, ""
        self._retry_at, self._retry_in, self._longest_retry = 0.0, _FIRST_RETRY, _LONGEST_RETRY
        self._first_came = self._last_came = 0.0
        self._sending_since = math.inf

    def add(self, items: Iterable[Waiting]) -> None:
        """Queue alerts for delivery. They must already be committed to the store."""
        with self._changed:
            self._last_came = time.monotonic()
            self._first_came = self._first_came if self._queue else self._last_came
            self._queue.update((one.id, one) for one in items)
            surplus = range(len(self._queue) - MOST_WAITING)
            dropped = [self._queue.popitem(last=False)[0] for _ in surplus]
            self._changed.notify()
        if dropped:
            self._hooks.finished(self.target, dropped, "dropped")

    def close(self) -> list[Waiting]:
        """Returns what still waits. An attempt that is under way may yet deliver some of it."""
        with self._changed:
            self._closed = True
            self._changed.notify()
            return list(self._queue.values())

    @property
    def waiting(self) -> int:
        return len(self._queue)

    @property
    def error(self) -> str | None:
        """The reason why the waiting alerts have not been delivered, if there is one."""
        if time.monotonic() - self._sending_since > 2 * TIMEOUT_SECONDS:
            return "its answer does not end"
        return (self._error or None) if self._queue else None

    def run(self) -> None:
        while items := self._take():
            try:
                self._deliver(items)
            except Undelivered as failure:
                self._back_off(failure)
            except Exception as error:  # only the type is reported, as the text might hold the URL
                self._back_off(Undelivered(f"sending broke ({type(error).__name__})"))
            self._sending_since = math.inf

    def _take(self) -> list[Waiting]:
        """Waits until something is due. Empty once the channel is closed."""
        with self._changed:
            while not self._closed:
                wait = max(self._due(), self._retry_at) - time.monotonic() if self._queue else None
                if wait is not None and wait <= 0:
                    return list(self._queue.values())
                self._changed.wait(wait)
            return []

    def _due(self) -> float:
        raise NotImplementedError

    def _deliver(self, items: list[Waiting]) -> None:
        raise NotImplementedError

    def _still_wanted(self, item: Waiting) -> Alert | None:
        alert = orjson.loads(item.alert)
        if self._hooks.held_back(self.target, alert):
            self._finish([item], "held_back")
            return None
        return alert

    def _finish(self, items: list[Waiting], result: str) -> None:
        with self._changed:
            ids = [one.id for one in items if self._queue.pop(one.id, None)]
            self._first_came = time.monotonic()
        self._hooks.finished(self.target, ids, result)

    def _note_success(self) -> None:
        if self._error:
            log.info("notifications are delivered again", target=self.target.name)
        self._error, self._retry_in = "", _FIRST_RETRY

    def _report(self, failure: Undelivered) -> None:
        self._error = str(failure)
        self._hooks.failed(self.target)
        self._throttle.warning(
            "a notification was not delivered, and will be tried again",
            target=self.target.name,
            cause=self._error,
            waiting=self.waiting,
        )

    def _back_off(self, failure: Undelivered) -> None:
        self._report(failure)
        self._retry_at = time.monotonic() + max(self._retry_in, failure.retry_after)
        self._retry_in = min(2 * self._retry_in, self._longest_retry)


class WebhookChannel(Channel):
    """Sends one request for each alert, in order. A refused alert blocks only its own asset."""

    def __init__(self, target: Target, hooks: Hooks) -> None:
        super().__init__(target, hooks)
        self._webhook = Webhook(target)
        # For each asset with a refused alert, this holds the time of the next try and the pause.
        self._refused: dict[tuple[str, str], tuple[float, float]] = {}

    def _due(self) -> float:
        if not self._refused:
            return 0.0
        assets = {one.asset for one in self._queue.values()}
        self._refused = {asset: own for asset, own in self._refused.items() if asset in assets}
        return min(self._refused.get(asset, (0.0,))[0] for asset in assets)

    def _deliver(self, items: list[Waiting]) -> None:
        began, refusals = time.monotonic(), 0
        for item in items:
            due, pause = self._refused.get(item.asset, (0.0, _FIRST_RETRY / 2))
            if self._closed:
                return
            if due > began or item.id not in self._queue or not self._still_wanted(item):
                continue
            try:
                self._sending_since = time.monotonic()
                self._webhook.send(item.alert)
            except Undelivered as failure:
                if failure.refused:
                    pause = min(2 * pause, _LONGEST_REFUSED_RETRY)
                    self._refused[item.asset] = time.monotonic() + pause, pause
                if not failure.refused or (refusals := refusals + 1) >= _REFUSALS_IN_A_ROW:
                    raise
                self._report(failure)
                continue
            self._refused.pop(item.asset, None)
            self._finish([item], "delivered")
            refusals, self._retry_in = 0, _FIRST_RETRY
            if not self._refused:
                self._note_success()


class DigestChannel(Channel):
    """Sends all the waiting alerts as one message."""

    def __init__(self, target: Target, hooks: Hooks) -> None:
        super().__init__(target, hooks)
        self._people, self._last_sent, self._gap = People(target), -math.inf, 0.0
        self._longest_retry = _LONGEST_DIGEST_RETRY

    def _due(self) -> float:
        quiet = _STORM_QUIET_SECONDS if self.waiting >= _STORM else _QUIET_SECONDS
        gathered = min(self._last_came + quiet, self._first_came + _GATHER_SECONDS)
        return max(gathered, self._last_sent + self._gap)

    def _deliver(self, items: list[Waiting]) -> None:
        if not (alerts := list(filter(None, map(self._still_wanted, items)))):
            return
        self._sending_since = now = time.monotonic()
        self._people.send(alerts)
        goes_on = now - self._last_sent < self._gap + 2 * _GATHER_SECONDS
        self._gap = min(2 * self._gap, _LONGEST_GAP) if goes_on else _FIRST_GAP
        self._last_sent = time.monotonic()
        self._finish(items, "delivered")
        self._note_success()
