"""Machines with several lives and a log of events, and the ways in which a plant delivers them."""

import io

import numpy as np
import pandas as pd

from tests.support.commands import wearline
from tests.support.fleets import unseen
from wearline.domain.readings import Event

SENSORS = ["vibration", "temperature", "pressure", "current"]
HOUR = 3600.0


def often(frame, each, seed=0, noise=0.01):
    """With `each` noisy readings in every step."""
    column, random = frame.columns[1], np.random.default_rng(seed)
    rows = frame.loc[frame.index.repeat(each)].reset_index(drop=True).astype({column: float})
    rows[column] += np.tile(np.arange(each) / each, len(frame)) * (HOUR if column == "time" else 1)
    rows[SENSORS] = (rows[SENSORS] * random.normal(1, noise, (len(rows), 4))).round(4)
    return rows


def machine(random, clock, each=1):
    """The readings of a few lives on one meter, with gaps and idle spells, and the dated events."""
    column, step = ("time", HOUR) if clock == "wall" else ("cycle", 1.0)
    parts, events, start = [], [], None
    for left in range(random.integers(1, 4), 0, -1):
        life = unseen(1, clock, seed=int(random.integers(1000))).astype({column: float})
        life = life[: random.integers(60, len(life) - 15)] if left == 1 else life
        if start is not None:
            life[column] += start - life[column][0]
        if clock == "wall" and random.random() < 0.5:
            stop = random.integers(10, 40)
            life.loc[stop : stop + random.integers(1, 9), "load"] = 0.0
        if random.random() < 0.5:
            gap = random.integers(10, 40)
            life = life.drop(range(gap, gap + random.integers(1, 12)))
        parts.append(often(life, each, int(random.integers(1000))) if each > 1 else life)
        end = float(parts[-1][column].max())
        if left > 1:
            kinds = [["failed"], ["replaced"], ["failed", "replaced"], ["installed"]][
                random.integers(4)
            ]
            for number, kind in enumerate(kinds):
                at = end + (number + (kind == "installed")) * step
                events.append(Event("pump-1", kind, f"WO-{len(events)}", at))
        start = np.floor(end / step) * step + random.integers(2, 6) * step
    return pd.concat(parts, ignore_index=True), events


def predicted(bundle_path, frame, events, folder):
    """The age and RUL that `predict --events --last` gives for the clean files."""
    column = frame.columns[1]

    def written(times):
        return pd.to_datetime(times, unit="s", utc=True) if column == "time" else times

    frame.assign(**{column: written(frame[column])}).to_csv(folder / "clean.csv", index=False)
    flags = ["--events", folder / "log.csv"] if events else []
    log = {"asset": "pump-1", column: written([one.at for one in events])}
    pd.DataFrame(log | {"event": [one.kind for one in events]}).to_csv(
        folder / "log.csv", index=False
    )
    out = wearline("predict", bundle_path, folder / "clean.csv", "--last", *flags)
    return tuple(pd.read_csv(io.StringIO(out)).iloc[0][["age", "rul"]])


def life_count(frame, events):
    times = frame[frame.columns[1]].to_numpy()
    cuts = {
        times.searchsorted(one.at, "left" if one.kind == "installed" else "right") for one in events
    }
    return len(cuts - {0}) + 1


def delivery(random, frame, events):
    """Pieces of the frame and the events in some order, with repeats, re-sends and split sensors."""
    keys, size = list(frame.columns[:2]), len(frame)
    length = [1, 7, 40, size // 4][random.integers(4)] * max(size // 400, 1)
    pieces = [frame[start : start + length] for start in range(0, size, length)]
    order = random.integers(4)
    if order == 1:
        pieces = [piece[::-1] for piece in pieces[::-1]]
    elif order == 2:
        pieces = [pieces[k] for k in random.permutation(len(pieces))]
    elif order == 3:  # an outage, whose backlog comes last
        first, last = sorted(random.integers(len(pieces) + 1, size=2))
        pieces = pieces[:first] + pieces[last:] + pieces[first:last]
    sent = []
    for piece in pieces:
        if random.random() < 0.15:
            sent += [piece[[*keys, name]] for name in random.permutation([*SENSORS, "load"])]
        else:
            sent.append(piece)
        if random.random() < 3 / len(pieces):
            sent += [piece, piece.round(dict.fromkeys(SENSORS, 2))][: random.integers(1, 3)]
    for event in events * random.integers(1, 3):
        sent.insert(random.integers(len(sent) + 1), event)
    again = frame.tail(48)
    return sent + [again.round(dict.fromkeys(SENSORS, 1))] * int(random.random() < 0.3)
