"""The report of `train`: its figures come from assets that a second fit did not see."""

from dataclasses import replace
from typing import Any

from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline_trainer.backtesting.detectable import Findings, of_training
from wearline_trainer.history.records import History
from wearline_trainer.report.detection import training_page
from wearline_trainer.report.lifetimes import lifetimes_page, lifetimes_section
from wearline_trainer.report.page import render
from wearline_trainer.scoring.evaluation import DEFAULT_COSTS, evaluate
from wearline_trainer.training import train_bundle
from wearline_trainer.work import Context


def training_report(
    bundle: Bundle, history: History, added: Findings | None = None, **training: Any
) -> str:
    """`training` has the model, the settings and the costs that the bundle was trained with.

    `added` is what a detector would miss, if that has been found already.
    """
    if history.from_log:
        return lifetimes_page(bundle, history)
    if bundle.kind.detects:
        return training_page(bundle, history, added or of_training(bundle, history, Context()))
    costs = training.get("costs", DEFAULT_COSTS)
    ranked = sorted(history.records, key=lambda record: not record.failed)
    held = set(list(dict.fromkeys(record.asset for record in ranked))[1::3])
    seen, unseen = (
        replace(history, records=[one for one in history.records if (one.asset in held) == side])
        for side in (False, True)
    )
    try:
        if not unseen.records:
            raise InputError("there is only one asset")
        if horizons := ",".join(map(str, bundle.risk_horizons)):
            training |= {"model": bundle.model, "settings": {"horizons": horizons}}
        # Training counts each life from its start, so the held-out ones are scored in that way too.
        training |= {"step": bundle.step, "validate": False, "starts_new": True}
        second = train_bundle(seen, Context(bundle.seed), **training)
        # The verdict is on the bundle that ships, so it carries that one's caution.
        records = {key: bundle.summary[key] for key in ("life", "outlasting")}
        second = second.with_stored_summary(second.summary | records)
        found = evaluate(second, unseen.under(second.schema), costs=costs)
        method = (
            f"The figures here are for {len(held)} assets that were held out of a second fit. "
            "The bundle itself learned from all of them."
        )
    except InputError as error:
        found = evaluate(bundle, history.under(bundle.schema), costs=costs, in_sample=True)
        method = f"No assets could be held out: {error}."
    page = render(bundle, found, history, method)
    if bundle.kind.reads_sensors:
        return page
    return page.replace("<section>", f"{lifetimes_section(bundle, history)}<section>", 1)
