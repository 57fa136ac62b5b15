"""`wearline train`"""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from functools import partial

import joblib

from wearline.cli.inspect import validation_lines, weibull_lines
from wearline.errors import InputError
from wearline.monitor.decisions import Costs
from wearline.text.output_files import check_output, writing
from wearline_trainer.fit.settings import make_settings
from wearline_trainer.history.read import ReadOptions, read_history
from wearline_trainer.training import train_bundle
from wearline_trainer.work import Context


def run(args: argparse.Namespace) -> None:
    settings = dict(map(_setting, args.set))
    make_settings(args.model, settings)
    options, costs = ReadOptions.from_args(args), _costs(args.costs or "1:10")
    for path in filter(None, (args.output, args.report)):
        check_output(path, [*args.history, *options.side_files])
    history = read_history(args.history, options)
    train = partial(train_bundle, model=args.model, settings=settings, costs=costs)
    with _cluster(args.scheduler):
        bundle = train(history, Context(args.seed, verbose=True), step=args.step)
        with writing(args.output) as file:
            file.write(bundle.to_bytes())
        size = len(bundle.to_bytes()) / 1024
        print(f"Wrote {args.output}: {bundle.model}, id {bundle.id}, {size:.0f} KiB.")
        for line in (*weibull_lines(bundle), *validation_lines(bundle)):
            print(line, flush=True)
        if args.report:
            from wearline_trainer.report.training import training_report

            if not history.from_log and bundle.model != "anomaly":
                print(
                    "Training again without a third of the assets, for the report…", file=sys.stderr
                )
            refit = partial(train, context=Context(args.seed), step=bundle.step, validate=False)
            with writing(args.report, binary=False) as file:
                file.write(training_report(bundle, history, refit))
            print(f"Wrote {args.report}.")


def _costs(text: str) -> Costs:
    try:
        planned, failure = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--costs {text}: expected PLANNED:FAILURE, such as 1:10") from None
    return Costs(planned, failure)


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
