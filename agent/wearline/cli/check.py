"""`wearline check`"""

import argparse
import sys
from collections.abc import Iterator

from wearline.cli.run import config_from
from wearline.config import Config
from wearline.config.http import SHORT_TOKEN
from wearline.config.notify import GUESSED
from wearline.errors import InputError
from wearline.ingest.intake import IngestOptions
from wearline.ingest.process_data import advice, is_named_so
from wearline.ingest.waveforms.stage import fields_sent
from wearline.monitor.alerts.rules import Rule
from wearline.mqtt.listen import listen
from wearline.outputs.notify.trial import send_test
from wearline.text.durations import parse_duration
from wearline.text.typed import ABOVE_ZERO


def run(args: argparse.Namespace) -> None:
    seconds = parse_duration(args.listen, "s", "--listen", ABOVE_ZERO)
    config = config_from(args)
    print(f"The config is valid. Broker: {config.broker}. State: {config.state_dir}.")
    for fleet in config.fleets:
        bundle, schema = fleet.settings.bundle, fleet.settings.bundle.schema
        print(f"Fleet {fleet.name}: model {bundle.model} ({bundle.id}), on {fleet.pattern.text}")
        print(f"  reads {', '.join((schema.time_column, *fields_sent(schema)))}")
        for line in _process_data(fleet.ingest):
            print(f"  {line}")
        if schema.limits:
            print(f"  fails at {' or '.join(map(str, schema.limits))}")
        for rule in fleet.settings.monitor(fleet.name).rules:
            print(f"  alert {rule.name} ({rule.level}): {_test_of(rule, schema.unit)}")
    if config.http and config.access.token:
        advice = " Its token is short enough to guess." * (len(config.access.token) < SHORT_TOKEN)
        print(f"HTTP takes events.{advice}")
    _check_targets(config, args.notify)
    if seconds:
        print(f"Listening for {seconds:g} s…", file=sys.stderr, flush=True)
        print("\n".join(listen(config, seconds)))


def _process_data(options: IngestOptions) -> Iterator[str]:
    for column, bits in options.unpack.items():
        if bits.tells_range:
            continue
        kind = "a float" if bits.is_float else "signed" if bits.signed else "unsigned"
        yield (
            f"unpacks {column} from bits {bits.offset} to {bits.offset + bits.length - 1} of "
            f"{bits.field}: {kind}, times {options.scale.get(column, 1):g}"
        )
    for live, column in options.rename.items():
        if is_named_so(live) and not any(bits.is_in(live) for bits in options.unpack.values()):
            yield f"{column} comes from process data. If that is hex, {advice(live, column)}"


def _test_of(rule: Rule, unit: str) -> str:
    if rule.when:
        return f"when {rule.when}, for {rule.steps} readings"
    within = f"{rule.of_age:.0%} of its age" if rule.of_age else f"{rule.within:g} {unit}"
    test = "replacement is due" if rule.replace else f"P(failure) >= {rule.probability:g}"
    test += f" within {within}"
    if rule.stage:
        test = f"P({rule.stage_name} or later) >= {rule.probability:g}"
    return f"{test}, for {rule.steps} steps"


def _check_targets(config: Config, send: bool) -> None:
    if send and not config.notify:
        raise InputError("--notify: the config has no `notify` targets")
    failed = []
    for target in config.notify:
        way = "a webhook" if target.is_webhook else "through Apprise"
        alerts = "critical alerts" if target.level == "critical" else "all alerts"
        fleets = ", ".join(target.fleets) or "every fleet"
        print(f"Target {target.name}: {way}, {alerts} of {fleets}")
        if target.is_guessed:
            print(f"  {GUESSED}")
        if send and (cause := send_test(config, target)):
            print(f"  the test failed: {cause}", flush=True)
            failed.append(target.name)
        elif send:
            result = "accepted; see whether it has shown up" if target.is_guessed else "delivered"
            print(f"  the test was {result}", flush=True)
    if failed:
        raise InputError(f"the test did not reach {', '.join(failed)}")
