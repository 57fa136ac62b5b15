"""An outlook's advice as a sentence. The page has the same words, with dates in its own zone."""

from collections.abc import Mapping
from typing import Any

_SENTENCES = {
    "failed": "Replace it, and record the replacement.",
    "too_late": "Find a part now, or plan a stop: it will probably fail before an order can come.",
    "stop": "Repair or stop it as soon as you can.",
    "replace": "Replace it now.",
}


def advice_words(fields: Mapping[str, Any]) -> str:
    """For an estimate or a row of a plan. Dates are days in UTC. It is empty if there is no advice."""
    advice = fields["advice"]
    replace_by, order_by = ((fields.get(name) or "")[:10] for name in ("replace_by", "order_by"))
    if advice == "stop" and fields["status"] == "idle":
        return "Repair it before it runs again."
    if advice == "order":
        return f"Order the part now{f', to replace it by {replace_by} (UTC)' * bool(replace_by)}."
    if advice == "plan" and replace_by:
        order = f", and order the part by {order_by}" * bool(order_by)
        return f"Plan to replace it by {replace_by}{order} (UTC)."
    return _SENTENCES.get(advice, "")
