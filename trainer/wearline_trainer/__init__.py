"""The Wearline trainer. The public Python API is what `__all__` names.

Readings are a data frame, a path or a list of paths. `roles` are the commands' flags as keywords,
such as `failed_column="failed"`; `events` and `assets` may be data frames too. Whatever had to be
assumed is a `UserWarning`. The other notes that the commands print go to the logger `wearline_trainer`.
"""

from collections.abc import Mapping, Sequence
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
    component: Mapping[str, str | Sequence[str]] | Sequence[str] | None = None,
    harmful: Mapping[str, str] | Sequence[str] | None = None,
    after_start: float | str | None = None,
    exclude: Sequence[str] | None = None,
    starts_new: bool = False,
    **roles: Any,
) -> "Bundle":
    """Fit a bundle to readings, to work orders (`events`), or to both. Save its `to_bytes()`.

    `component`, `harmful`, `after_start` and `exclude` are for `anomaly`. Each takes its flag's text
    or a list of them, and the first two also a mapping, as in the config.

    >>> from wearline_trainer.simulate.fleet import simulate_fleet
    >>> bundle = train(simulate_fleet(12, seed=1), model="hmm", conditions="load")
    >>> bundle.schema.sensors, bundle.failures
    (('vibration', 'temperature', 'pressure', 'current'), 12)
    """
    from wearline.monitor.decisions import Costs
    from wearline_trainer import notebook
    from wearline_trainer.anomaly_flags import AnomalyFlags
    from wearline_trainer.report import html
    from wearline_trainer.training import choose_model, read_for, train_bundle
    from wearline_trainer.work import Context

    flags = AnomalyFlags(component, harmful, after_start, exclude)
    records = read_for(model, notebook.source_of(history), notebook.options_of(roles), flags)
    *_, records = choose_model(records, model, flags)
    notebook.tell(records.notes, depth=3)
    training: dict[str, Any] = {"model": model, "settings": settings, "costs": Costs(*costs)}
    context = Context(seed)
    bundle = train_bundle(
        records, context, step=step, flags=flags, starts_new=starts_new, **training
    )
    notebook.tell(context.notes[len(records.notes) :], depth=3)
    if report is not None:
        from wearline_trainer.report.training import training_report

        html.write(report, training_report(bundle, records, **training))
    return bundle


def predict(
    bundle: "Bundle | str | PathLike[str]",
    readings: Any,
    *,
    last: bool = False,
    cap: float | str | None = None,
    **roles: Any,
) -> "DataFrame":
    """Give a row for each reading, or with `last` for each asset, as `wearline predict` does.

    >>> from wearline_trainer.simulate.fleet import simulate_fleet
    >>> bundle = train(simulate_fleet(12, seed=1), model="hmm", conditions="load")
    >>> running = simulate_fleet(2, seed=2).query("cycle <= 50")
    >>> predict(bundle, running, last=True)[["asset", "age", "rul"]].round(-1)
        asset   age    rul
    0  pump-1  50.0  130.0
    1  pump-2  50.0  140.0
    """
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
    warning_window: float | str | None = None,
    report: str | PathLike[str] | None = None,
    **roles: Any,
) -> dict[str, Any]:
    """Give what `wearline evaluate --json` prints. `costs` are of a planned repair and a failure.

    >>> from wearline_trainer.simulate.fleet import simulate_fleet
    >>> bundle = train(simulate_fleet(12, seed=1), model="hmm", conditions="load")
    >>> scores = evaluate(bundle, simulate_fleet(8, seed=2))
    >>> scores["failures"], scores["rmse"] < scores["age_only"]["rmse"]
    (8, True)
    """
    from wearline.monitor.decisions import Costs
    from wearline.text.durations import parse_duration
    from wearline.text.typed import ABOVE_ZERO
    from wearline_trainer import notebook
    from wearline_trainer.evaluating import read_and_evaluate

    bundle, options = notebook.opened(bundle), notebook.options_of(roles)
    cap = parse_duration(cap, bundle.schema.unit, "cap", ABOVE_ZERO)
    prices = Costs(*costs, parse_duration(lead_time, bundle.schema.unit, "lead_time"))
    source, tell = notebook.source_of(history), notebook.tell
    found, records = read_and_evaluate(
        bundle, source, options, truth, labels, tell, warning_window, cap=cap, costs=prices
    )
    if report is not None:
        from wearline_trainer.report import html, page

        html.write(report, page.render(bundle, found, records))
    return found.scores
