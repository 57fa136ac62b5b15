"""Which kind of model `auto` takes: one for healthy running, for rare failures, or the blend."""

import contextlib

from wearline.errors import InputError
from wearline_trainer.fit import Job, Trained, anomaly, hazard, multi_limit, usual
from wearline_trainer.fit.hazard import rare
from wearline_trainer.history.records import History


def choose_by_history(history: History) -> tuple[str, str] | None:
    """The model that `auto` stands for and a note on why, if the history leaves no choice."""
    if history.from_log:
        return "age", ""
    # The note says that nothing failed, which would be wrong where single parts did.
    of_parts = any(record.part_events for record in history.records)
    return ("anomaly", anomaly.WHY * (not of_parts)) if anomaly.suits(history) else None


def train(history: History, job: Job) -> Trained:
    """Train the blend, or `hazard` if most lives did not fail and it does better."""
    failures = sum(record.failed for record in history.records)
    if len(history.schema.limits) > 1 and failures < multi_limit.FEW_FAILURES:
        return multi_limit.train(history, job)
    context, by_risk = job.context, job._replace(model="hazard", settings=hazard.Settings())
    if rare.is_the_only_choice(history):
        with contextlib.suppress(usual.NoSensorError):
            found = hazard.train(history, by_risk)
            context.note("Few of many assets failed, so this is hazard: it gives each one's risk.")
            return found
    blend = usual.train(history, job)
    scores = (blend.summary["validation"] or {}).get("scores", {})
    theirs = scores.get("auto", {}).get("brier")
    if theirs is None or not rare.is_worth_trying(history):
        return blend
    try:
        found = hazard.train(history, by_risk._replace(context=context.quiet(), validate=True))
    except InputError as error:
        context.note(f"A model was passed over: {error}.")
        return blend
    if not (own := found.summary.get("validation")):
        return blend
    ours, better = own["brier"], rare.is_better(own, scores, found.prepared.fleet.failed.mean())
    context.note(
        f"Most lives did not fail, so hazard was tried too. Its Brier score is {ours:.3g} against "
        f"{theirs:.3g}, and it is {'used instead' if better else 'not used'}."
    )
    return found if better else blend
