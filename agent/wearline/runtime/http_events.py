"""Events that come by HTTP. The loop applies them, and their senders wait for its commit."""

import contextlib
import time
from collections import deque
from concurrent.futures import Future
from typing import Any

from wearline.domain.events import KINDS
from wearline.domain.readings import Event
from wearline.ingest.assets import check_asset
from wearline.ingest.documents import Refusal
from wearline.ingest.events import parse_event
from wearline.ingest.times import zone_named
from wearline.runtime.pipeline import Pipeline
from wearline.telemetry.logs import log
from wearline.web.access import Denied

_WAIT_SECONDS = 10.0
_AGAIN = "send the event again later"

Answer = dict[str, Any]


class PostedEvents:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self.waiting: deque[tuple[str, Event, Future[Answer]]] = deque()

    def post(self, fleet: str, asset: str, payload: bytes) -> Answer:
        """Hand an event from a server thread to the loop, and wait for its result or Denied."""
        future = Future[Answer]()
        self.waiting.append(request := (fleet, self._parse(fleet, asset, payload), future))
        self._pipeline.wake()
        try:
            return future.result(_WAIT_SECONDS)
        except TimeoutError:
            if future.cancel():
                with contextlib.suppress(ValueError):
                    self.waiting.remove(request)
            raise Denied(503, f"the agent is busy; {_AGAIN}") from None

    def _parse(self, fleet: str, asset: str, payload: bytes) -> Event:
        config = next((one for one in self._pipeline.config.fleets if one.name == fleet), None)
        if config is None:
            raise Denied(404, "there is no such fleet")
        schema = config.settings.bundle.schema
        zone = zone_named(config.ingest.timezone or schema.timezone)
        try:
            zone_of_dates = zone if schema.clock == "wall" else None
            return parse_event(payload, check_asset(asset), zone_of_dates, may_cut=False)
        except Refusal as refusal:
            raise Denied(400, str(refusal)) from None

    def apply(self) -> None:
        """Apply and commit one event, under the loop's lock, so that intake gets turns between."""
        try:
            fleet, event, future = self.waiting.popleft()
        except IndexError:
            return
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(self._apply(fleet, event))
            except Denied as denial:
                future.set_exception(denial)

    def _apply(self, name: str, event: Event) -> Answer:
        pipeline, committer = self._pipeline, self._pipeline.committer
        if committer.error:
            raise Denied(503, f"the agent {committer.error}; {_AGAIN}")
        if (fleet := pipeline.state.fleets.get(name)) is None:
            raise Denied(404, "there is no such fleet")
        is_known = event.asset in fleet.monitor.assets or event.asset in fleet.monitor.state.absent
        if not is_known and not KINDS[event.kind].opens:
            raise Denied(404, "this fleet has no such asset")
        pipeline.state.begin_turn()
        report, event_id = pipeline.state.apply(fleet, event, time.time())
        committer.commit()
        if committer.error:
            raise Denied(503, f"the agent {committer.error}; {_AGAIN}")
        if report.refusals:
            raise Denied(409, report.refusals[0])
        if report.applied:
            pipeline.counters.events.inc()
            log.info("event", fleet=name, asset=event.asset, kind=event.kind, id=event_id)
        result = "held" if report.issues["unknown_asset"] else "applied"
        answer: Answer = {"result": result if report.applied else "duplicate", "id": event_id}
        return answer | {"waiting": True} if report.waits else answer
