"""`wearline train`"""

import argparse
import contextlib
from collections.abc import Iterator

import joblib

from wearline.errors import InputError
from wearline.formats.summary_words import validation_lines, weibull_lines
from wearline.text.output_files import check_output, writing
from wearline_trainer.anomaly_flags import AnomalyFlags
from wearline_trainer.backtesting.detectable import of_training
from wearline_trainer.backtesting.words import missed_lines
from wearline_trainer.commands import parse_costs, print_notes
from wearline_trainer.fit.settings import make_settings
from wearline_trainer.history.read import ReadOptions
from wearline_trainer.report import html
from wearline_trainer.training import read_for, train_bundle
from wearline_trainer.work import Context


def run(args: argparse.Namespace) -> None:
    settings = dict(map(_setting, args.set))
    make_settings(args.model, settings)
    options, costs = ReadOptions.from_args(args), parse_costs(args.costs or "1:10")
    for path in filter(None, (args.output, args.report)):
        check_output(path, [*args.history, *options.side_files])
    flags = AnomalyFlags(args.component, args.harmful, args.after_start, args.exclude)
    history = read_for(args.model, args.history, options, flags)
    training = {"model": args.model, "settings": settings, "costs": costs}
    context = Context(args.seed, verbose=True)
    with _cluster(args.scheduler):
        bundle = train_bundle(
            history, context, step=args.step, flags=flags, starts_new=args.starts_new, **training
        )
        with writing(args.output) as file:
            file.write(bundle.to_bytes())
        size = len(bundle.to_bytes()) / 1024
        print(f"Wrote {args.output}: {bundle.model}, id {bundle.id}, {size:.0f} KiB.")
        for line in (*weibull_lines(bundle), *validation_lines(bundle)):
            print(line, flush=True)
        added = of_training(bundle, history, context) if bundle.kind.detects else None
        for line in missed_lines(added, bundle.schema) if added else ():
            print(line, flush=True)
        if args.report:
            from wearline_trainer.report.training import training_report

            if not history.from_log and not bundle.kind.detects:
                print_notes(["Training again without a third of the assets, for the report…"])
            html.write(args.report, training_report(bundle, history, added, **training))
            print(f"Wrote {args.report}.")


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: expected KEY=VALUE")
    return key.strip().replace("-", "_"), value.strip()


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from distributed import Client

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error})"
        ) from error
    with client, joblib.parallel_config(backend="dask"):
        yield
