"""The guesses that an export and a broker have in common."""

from collections.abc import Collection, Iterable

from wearline.drafting.draft import Draft
from wearline.drafting.pace import guess_pace
from wearline.drafting.roles import guess_roles
from wearline.drafting.running import guess_running
from wearline.drafting.series import Series
from wearline.drafting.warming import guess_after_start
from wearline.ingest.topics import is_text

TIME_NAMES = ("time", "timestamp", "ts")  # A config takes any other time column for a count.
_PRIVATE = "\ue000\ue001"  # The config's reader uses these for its own ends.


def guess_model(series: Series, draft: Draft, measured: Collection[str] = ()) -> None:
    guess_roles(series, draft, measured)
    running = guess_running(series, draft)
    for names in draft.left_out.values():
        if running and running.column in names:
            names.remove(running.column)
    guess_after_start(series, running, draft)
    guess_pace(series, running, draft)


def can_be_named(name: str) -> bool:
    return is_text(name.strip()) and is_text(name) and set(name).isdisjoint(_PRIVATE)


def add_time(draft: Draft, field: str, unit: str | None, columns: Iterable[str]) -> None:
    """Say that `field` has the timestamps, or with a `unit`, a count."""
    if unit:
        draft.add("time_column", field, "This field counts usage, and stands for the time.")
        draft.add("time_unit", unit, "`learn` and `step` are in this unit.")
    elif field.lower() in TIME_NAMES:
        draft.add("time_column", field, "This field has each reading's time.")
    else:
        taken = {name.lower() for name in columns}
        name = next((one for one in TIME_NAMES if one not in taken), TIME_NAMES[0])
        draft.add("time_column", name, "The readings have timestamps.")
        draft.add("rename", {field: name}, "This field has each reading's time.")
