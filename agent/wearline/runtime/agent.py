"""The agent's loop: read a batch, apply it, commit, acknowledge, publish."""

import contextlib
import math
import os
import select
import threading
import time
from collections.abc import Callable, Iterator

from wearline.mqtt.packets import Message
from wearline.runtime.gathering import LONGEST_WAIT, MOST_HELD, Gathering
from wearline.runtime.http_events import PostedEvents
from wearline.runtime.memory import MemoryTrimmer
from wearline.runtime.pipeline import Pipeline
from wearline.runtime.quarantine import Quarantine
from wearline.storage.progress import Progress

_TICK_SECONDS = 0.5  # timed work runs this often, which is well within the shortest keep-alive
_KEEP_ALIVE_SECONDS = 0.25  # during long work, the connection is served this often
_RECONNECT_SECONDS = 0.1  # with no connection the loop waits this long, as no back-off is shorter
_WATCH_SECONDS = 15.0  # pings cost data on a mobile link, so they stop soon after the page does
_TIMER_SLACK = 0.005  # timers are so many seconds late, so that close ones share a wake-up
_LONGEST_TICK = (
    5.0  # a longer tick is the agent's own stall, and is not counted as devices' silence
)


class Agent:
    def __init__(self, pipeline: Pipeline, progress: Progress, alive: Callable[[], None]) -> None:
        self._pipeline, self._progress, self._alive = pipeline, progress, alive
        self._last_tick, self._last_kept_alive = time.monotonic(), 0.0
        self._memory, self.posted = MemoryTrimmer(), PostedEvents(pipeline)
        folder = pipeline.config.state_dir
        self._quarantine = Quarantine(folder, progress.was_busy, pipeline.counters)
        self._committed, self._readers = pipeline.state.seq, set[int]()
        self._gathering = Gathering()
        self._client: object = None  # `_gathering` counts the messages of this connection
        self._watched_until = self._heard = -math.inf
        self._unconfirmed = 0.0  # seconds of silence counted since the broker was last heard
        pipeline.state.alive = self._keep_alive

    def run_once(self) -> None:
        pipeline, state = self._pipeline, self._pipeline.state
        session, inbox, committer = pipeline.session, pipeline.inbox, pipeline.committer
        self._wait()
        inbox.read_batch(can_commit=not committer.error)
        with pipeline.lock:
            self._alive()
            self._last_kept_alive = time.monotonic()
            ticks = time.monotonic() - self._last_tick >= _TICK_SECONDS
            if committer.error and ticks:
                committer.commit()
            if inbox.messages and not committer.error:
                self._apply_batch()
            elif state.has_pending and not committer.error:
                state.begin_turn()
                state.catch_up(time.time())
                committer.commit()
            if self.posted.waiting:
                self.posted.apply()
            if ticks:
                self._tick()
            self._commit_if_due()
            if ticks or session.client is None:
                session.maintain(may_connect=not (committer.error and inbox.is_full))
            pipeline.send()

    def _apply_batch(self) -> None:
        pipeline, state = self._pipeline, self._pipeline.state
        since, taken = pipeline.inbox.since, pipeline.inbox.take()
        if self._client is not pipeline.session.client:
            self._client, self._gathering = pipeline.session.client, Gathering()
        some = taken[:MOST_HELD]  # a larger batch is committed at once, so count no further
        self._gathering.add(len(some), sum(bool(one[2]) for one in some), time.monotonic())
        messages = self._quarantine.screen(taken, self._try_out, self._keep_alive)
        self._progress.note(self._committed, busy=True)
        pipeline.committer.settled.clear()
        pipeline.committer.fingerprints += self._process(messages)
        state.end_turn()
        self._commit_if_due()
        self._progress.note(self._committed, busy=False)
        pipeline.counters.processing.observe(time.monotonic() - since)

    def _commit_due(self) -> float:
        """Return the monotonic time to commit at. Readings wait no longer than their estimates."""
        pipeline, client = self._pipeline, self._pipeline.session.client
        if pipeline.committer.settled.is_set():
            return math.inf
        # A new connection redelivers messages, and only committed ones are recognised as repeats.
        may_wait = client and client is self._client and pipeline.state.has_only_readings
        if may_wait and not self._readers:
            return self._gathering.due(pipeline.config.min_interval)
        return -math.inf

    def _commit_if_due(self) -> None:
        pipeline, now = self._pipeline, time.monotonic()
        if self._commit_due() <= now:
            pipeline.committer.commit()
        if pipeline.committer.settled.is_set():
            self._gathering.committed(pipeline.config.min_interval, now)
            if not pipeline.committer.error and self._committed != pipeline.state.seq:
                self._committed = pipeline.state.seq
                self._progress.note(self._committed, busy=False)

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Commit without delay while another thread reads, so that what it sees is on disk."""
        settled = self._pipeline.committer.settled
        self._readers.add(threading.get_ident())
        try:
            if not settled.is_set():
                self._pipeline.wake()
                settled.wait(LONGEST_WAIT)
            yield
        finally:
            self._readers.discard(threading.get_ident())

    def _process(self, messages: list[Message]) -> list[int]:
        state, now = self._pipeline.state, time.time()
        state.begin_turn()
        fingerprints = self._pipeline.router.process(messages, now, self._pipeline.inbox.has_waited)
        if state.has_pending:
            state.catch_up(now)
        return fingerprints

    def _try_out(self, messages: list[Message]) -> None:
        self._pipeline.state.alive = lambda: None  # the forked copy must not use the connection
        self._process(messages)

    def _keep_alive(self) -> None:
        """Serve the connection during long work. Messages that come meanwhile stay in the inbox."""
        if time.monotonic() - self._last_kept_alive >= _KEEP_ALIVE_SECONDS:
            pipeline = self._pipeline
            self._alive()
            pipeline.inbox.read_batch(can_commit=False)
            pipeline.session.maintain(may_connect=False)
            pipeline.session.flush()
            self._last_kept_alive = time.monotonic()

    def _wait(self) -> None:
        """Sleep until there is something to read or write, or something is due."""
        pipeline, session = self._pipeline, self._pipeline.session
        has_work = pipeline.inbox.messages or pipeline.state.has_pending
        if session.buffered or self.posted.waiting or (has_work and not pipeline.committer.error):
            return
        sockets = [] if session.socket is None else [session.socket]
        due = math.inf if pipeline.committer.error else pipeline.dispatcher.next_due()
        due = min(due, self._commit_due())
        longest = _TICK_SECONDS if sockets else _RECONNECT_SECONDS
        timeout = max(min(longest, due - time.monotonic() + _TIMER_SLACK), 0.0)
        writing, wake = sockets if session.wants_write else [], pipeline.wake_reader
        if wake in select.select([wake, *sockets], writing, [], timeout)[0]:
            os.read(wake, 4096)

    def _tick(self) -> None:
        pipeline, now = self._pipeline, time.monotonic()
        seconds, self._last_tick = min(now - self._last_tick, _LONGEST_TICK), now
        if not pipeline.committer.error:
            self._count_silence(seconds)
            pipeline.state.pass_time(time.time())
            if pipeline.committer.settled.is_set():  # otherwise a delayed commit will include it
                pipeline.committer.commit()
        if now < self._watched_until:
            pipeline.session.confirm()
        pipeline.router.ask_for_births(pipeline.session)
        self._memory.trim_if_due()

    def watch_broker(self) -> None:
        """While someone asks for the agent's status, make sure that the broker still answers."""
        self._watched_until = time.monotonic() + _WATCH_SECONDS

    def _count_silence(self, seconds: float) -> None:
        """Devices are silent only while the agent could have heard them."""
        session, router = self._pipeline.session, self._pipeline.router
        if session.pulse.heard != self._heard:
            self._heard, self._unconfirmed = session.pulse.heard, 0.0
        if session.trouble is None:
            self._unconfirmed += seconds
            router.pass_time(seconds, session.confirm)
        elif self._unconfirmed:  # the outage may have begun when the broker was last heard
            router.pass_time(-self._unconfirmed, lambda: False)
            self._unconfirmed = 0.0

    def stop(self) -> None:
        pipeline = self._pipeline
        pipeline.disconnect()
        pipeline.dispatcher.notifier.close()
        with pipeline.lock:
            pipeline.committer.commit()
            if not pipeline.committer.error:
                pipeline.state.checkpoint_all()  # so that the next start has nothing to replay
                pipeline.committer.commit()
