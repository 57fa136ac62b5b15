"""Files and configs for `backtest`, and what it makes of them."""

import json

import pandas as pd

from tests.support.commands import wearline

START = pd.Timestamp("2024-01-01")
HOT = {"name": "hot", "level": "warning", "when": "temp > 90"}


def dated(frame):
    """With timestamps in place of hours."""
    times = START + pd.to_timedelta(frame["hours"], "h")
    return frame.drop(columns="hours").assign(time=times)


def day(number):
    """As `--json` gives a time."""
    return f"{START + pd.Timedelta(days=number):%Y-%m-%dT%H:%M:%SZ}"


def daily(days, asset="a", **hot):
    """Sensors that read 20, but for 100 from each first day until before each last one."""
    frame = pd.DataFrame({"asset": asset, "time": pd.date_range(START, periods=days)})
    for name, spans in hot.items():
        frame[name] = [20 + 80 * any(a <= k < b for a, b in spans) for k in range(days)]
    return frame


def log(*rows, columns=("asset", "time", "event")):
    """Each row has its day in second place."""
    return pd.DataFrame([(one[0], day(one[1]), *one[2:]) for one in rows], columns=list(columns))


def arguments(folder, frame, events=None, **fleet):
    """Those of a command that takes the readings, the log and a config of this one fleet."""
    clock = {} if "bundle" in fleet else {"time_column": "time" if "time" in frame else "hours"}
    fleet = {"name": "fans", "topic": "plant/{asset}"} | clock | fleet
    config = {"mqtt": {"url": "mqtt://127.0.0.1"}, "fleets": [fleet]}
    (folder / "agent.yaml").write_text(json.dumps(config, default=str))
    frame.to_csv(folder / "history.csv", index=False)
    given = [folder / "history.csv", "-c", folder / "agent.yaml"]
    if events is None:
        return given
    events.to_csv(folder / "faults.csv", index=False)
    return [*given, "--events", folder / "faults.csv"]


def backtest(folder, frame, events=None, *flags, **fleet):
    given = arguments(folder, frame, events, **fleet)
    (figures,) = json.loads(wearline("backtest", *given, "--json", *flags))["fleets"]
    return figures
