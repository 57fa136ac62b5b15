"""The kinds of maintenance event, and what each does. The agent and the trainer share this table."""

from typing import NamedTuple


class Kind(NamedTuple):
    ends_life: bool = False
    is_failure: bool = False
    renews: bool = False  # It fits another part, whose age counts from the event.
    opens: bool = False  # A reading at its own time is the new life's, and none need come before.
    removes: bool = False  # The asset leaves the fleet.
    in_life: bool = False  # The life goes on, and only the readings after the event are affected.
    is_service: bool = False  # The sensors may step back after it.
    at_once: bool = False  # It acts on the asset as it stands, and waits for no later reading.
    on_alert: bool = False  # It concerns one alert, and never enters the asset's record.
    order: int = 1  # Among events at one time, the lowest comes first.
    resolved: str = ""  # This follows the asset's name in the alerts that the event resolves.

    @property
    def closes(self) -> bool:
        """Whether it reports how the old life ended, and not only that a new one began."""
        return self.ends_life and not self.opens


KINDS = {
    "replaced": Kind(ends_life=True, renews=True, resolved="was replaced."),
    "failed": Kind(ends_life=True, is_failure=True, order=0, resolved="has failed."),
    "installed": Kind(ends_life=True, renews=True, opens=True, order=2, resolved="was installed."),
    "retired": Kind(ends_life=True, removes=True, resolved="was retired."),
    "serviced": Kind(in_life=True, is_service=True),
    "normal": Kind(in_life=True, at_once=True, order=3),
    "withdrawn": Kind(),
    "acknowledged": Kind(on_alert=True),
    "shelved": Kind(on_alert=True),
}
OF_A_COMPONENT = Kind(in_life=True)  # Whatever happens to one component, the asset's life goes on.
MARKS = tuple(name for name, kind in KINDS.items() if kind.on_alert)
OUTCOMES = ("confirmed", "false_alarm")  # An acknowledgement may close its alert as one of these.
