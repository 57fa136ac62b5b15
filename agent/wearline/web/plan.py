"""The routes of the plan."""

import time
from typing import Any

from wearline.errors import InputError, suggestion
from wearline.planning.facts import PlantFacts
from wearline.planning.tables import Sheet, as_csv
from wearline.planning.work import DEFAULT_PERIOD, make_plan, period_of
from wearline.web.server import Response
from wearline.web.view import FleetView

_FACT = "fact."


def plan(view: FleetView, query: dict[str, str]) -> dict[str, Any]:
    period = period_of(query.get("within", DEFAULT_PERIOD))
    fleets = {fleet.name: fleet for fleet in view.configs()}
    if (name := query.get("fleet")) and name not in fleets:
        raise InputError(f"there is no fleet {name[:40]!r}; {suggestion(name, fleets)}")
    wanted = [fleets[name]] if name else list(fleets.values())
    only = {key.removeprefix(_FACT): text for key, text in query.items() if key.startswith(_FACT)}
    facts = PlantFacts(fleets.values())
    return make_plan(wanted, view.estimates(), period, time.time(), facts, only)


def plan_csv(view: FleetView, query: dict[str, str]) -> Response:
    """With a `timezone`, as the page asks for it, the file is for a spreadsheet."""
    sheet = Sheet.of(query["timezone"], query.get("decimal")) if "timezone" in query else None
    return Response(200, "text/csv; charset=utf-8", as_csv(plan(view, query), sheet).encode())
