"""`wearline plan`"""

import argparse
import json
import time
from dataclasses import replace

from wearline.cli.history import chosen_fleet
from wearline.config import load_without_secrets
from wearline.config.fleets import FleetConfig
from wearline.planning.facts import PlantFacts
from wearline.planning.tables import as_csv, as_lines
from wearline.planning.work import make_plan, period_of
from wearline.storage import transfer
from wearline.storage.fleet import StoredFleet


def run(args: argparse.Namespace) -> None:
    period, config, now = period_of(args.within), load_without_secrets(args.config), time.time()
    fleets, notes = {fleet.name: fleet for fleet in config.fleets}, []
    names = [chosen_fleet(args.fleet, fleets)] if args.fleet else list(fleets)
    with transfer.opened(config.state_dir, read_only=True) as state:
        stored = [state.fleets[name] for name in names if name in state.fleets]
        for one in stored:
            if one.settings.bundle.id != fleets[one.name].settings.bundle.id:
                notes.append(
                    f"Fleet {one.name} is planned with the bundle that the agent last ran, and not "
                    "with the config's. Start or reload the agent to change that."
                )
            fleets[one.name] = _up_to_date(one, fleets[one.name], now)
        estimates = (some for one in stored for some in one.monitor.current())
        facts = PlantFacts(config.fleets)
        plan = make_plan([fleets[name] for name in names], estimates, period, now, facts)
        if damaged := state.store.damaged.total():
            notes.append(f"{damaged} damaged pieces of the store were left out.")
    plan["notes"] += notes
    if args.json:
        print(json.dumps(plan, indent=2, ensure_ascii=False))
    elif args.csv:
        print(as_csv(plan), end="")
    else:
        print("\n".join(as_lines(plan)))


def _up_to_date(stored: StoredFleet, config: FleetConfig, now: float) -> FleetConfig:
    """Catch the stored fleet up, with the config's costs and usage but the agent's bundle and rules."""
    monitor, wanted, settings = stored.monitor, config.settings, stored.settings
    if wanted.bundle.schema.unit == settings.bundle.schema.unit:
        settings = replace(wanted, bundle=settings.bundle, rules=settings.rules)
    settings.apply_unstored(monitor)
    monitor.state.has_time = lambda: True
    monitor.queue_due_events(now)
    monitor.catch_up(now)
    monitor.state.estimator.costs = settings.costs
    return replace(config, settings=settings)
