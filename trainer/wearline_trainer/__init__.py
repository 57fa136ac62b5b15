"""The Wearline trainer. The public Python API is what `__all__` names.

Readings are a data frame, a path or a list of paths. `roles` are the commands' flags as keywords,
such as `failed_column="failed"`; `events` and `assets` may be data frames too. Whatever had to be
assumed is a `UserWarning`. The other notes that the commands print go to the logger `wearline_trainer`.
"""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame

    from wearline.formats.bundle import Bundle

__all__ = ["evaluate", "predict", "train"]


def train(
    history: Any = None,
    *,
    model: str = "auto",
    seed: int = 0,
    step: float | str | None = None,
    settings: Mapping[str, Any] | None = None,
    costs: tuple[float, float] = (1.0, 10.0),
    report: str | PathLike[str] | None = None,
    **roles: Any,
) -> "Bundle":
    """Fit a bundle to readings, to work orders (`events`), or to both. Save its `to_bytes()`."""
    from functools import partial

    from wearline.monitor.decisions import Costs
    from wearline_trainer import notebook
    from wearline_trainer.history.read import read_history
    from wearline_trainer.report import html
    from wearline_trainer.training import choose_model, train_bundle
    from wearline_trainer.work import Context

    records = read_history(notebook.source_of(history), notebook.options_of(roles))
    *_, records = choose_model(records, model)
    notebook.tell(records.notes, depth=3)
    fit = partial(train_bundle, model=model, settings=settings, costs=Costs(*costs))
    context = Context(seed)
    bundle = fit(records, context, step=step)
    notebook.tell(context.notes[len(records.notes) :], depth=3)
    if report is not None:
        from wearline_trainer.report.training import training_report

        refit = partial(fit, context=Context(seed), step=bundle.step, validate=False)
        html.write(report, training_report(bundle, records, refit))
    return bundle


def predict(
    bundle: "Bundle | str | PathLike[str]",
    readings: Any,
    *,
    last: bool = False,
    cap: float | str | None = None,
    **roles: Any,
) -> "DataFrame":
    """A row for each reading, or with `last` for each asset: `wearline predict`'s columns, and `time`."""
    from wearline_trainer import notebook

    return notebook.predict(bundle, readings, last, cap, roles)


def evaluate(
    bundle: "Bundle | str | PathLike[str]",
    history: Any,
    *,
    truth: "DataFrame | str | PathLike[str] | None" = None,
    cap: float | str | None = None,
    costs: tuple[float, float] = (1.0, 10.0),
    lead_time: float | str = 0.0,
    labels: str | None = None,
    report: str | PathLike[str] | None = None,
    **roles: Any,
) -> dict[str, Any]:
    """The figures of `wearline evaluate --json`. `costs` are of a planned replacement and a failure."""
    from wearline.monitor.decisions import Costs
    from wearline.text.durations import ABOVE_ZERO, parse_duration
    from wearline_trainer import notebook
    from wearline_trainer.evaluating import read_and_evaluate

    bundle, options = notebook.opened(bundle), notebook.options_of(roles)
    cap = parse_duration(cap, bundle.schema.unit, "cap", ABOVE_ZERO)
    prices = Costs(*costs, parse_duration(lead_time, bundle.schema.unit, "lead_time"))
    source, tell = notebook.source_of(history), notebook.tell
    found, records = read_and_evaluate(
        bundle, source, options, truth, labels, tell, cap=cap, costs=prices
    )
    if report is not None:
        from wearline_trainer.report import html, page

        html.write(report, page.render(bundle, found, records))
    return found.scores
