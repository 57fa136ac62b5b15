"""A simulated fleet whose life goes as 1 / load²."""

import numpy as np
import pandas as pd

LIFE = 100.0  # cycles, typically, at a load of 100


def loaded_fleet(assets, seed, spells=1, loads=(60.0, 105.0), power=2.0):
    """Each pump runs to failure, through `spells` loads in a typical life, which `loads` bound."""
    random, frames = np.random.default_rng(seed), []
    for number in range(assets):
        strength = LIFE * random.lognormal(0.0, 0.15)
        length = 2000 if spells == 1 else int(1.5 * LIFE / spells)
        load = np.repeat(random.uniform(*loads, 1 + 2000 // length), length).round(1)
        frames.append(_pump(f"pump-{seed}-{number}", load, strength, power, random))
    return pd.concat(frames, ignore_index=True)


def changing_fleet(assets, seed, before, after, power=2.0):
    """Each pump runs at one load for half its life's work, and then at another until it fails."""
    random, frames = np.random.default_rng(seed), []
    for number in range(assets):
        strength = LIFE * random.lognormal(0.0, 0.15)
        change = int(strength / 2 / (before / 100) ** power)
        load = np.r_[np.full(change, float(before)), np.full(2000, float(after))]
        frame = _pump(f"pump-{seed}-{number}", load, strength, power, random)
        frames.append(frame.assign(since=frame["cycle"] - change, left=len(frame) - frame["cycle"]))
    return pd.concat(frames, ignore_index=True)


def planned_fleet(assets, seed, load):
    """Each pump runs through these loads, one a cycle, until it fails."""
    random = np.random.default_rng(seed)
    strengths = LIFE * random.lognormal(0.0, 0.15, assets)
    frames = (_pump(f"pump-{k}", load, one, 2.0, random) for k, one in enumerate(strengths))
    return pd.concat(
        [one.assign(left=len(one) - one["cycle"]) for one in frames], ignore_index=True
    )


def _pump(asset, load, strength, power, random, paces=1.0):
    work = np.cumsum(paces * (load / 100) ** power)
    load, work = load[work <= strength], work[work <= strength]
    wear = np.expm1(3 * work / strength) / np.expm1(3)
    noise = random.normal(size=(2, len(load)))
    columns = {
        "asset": asset,
        "cycle": np.arange(1, len(load) + 1),
        "load": load,
        "vibration": (0.6 + 0.9 * wear + 0.004 * (load - 80) + 0.04 * noise[0]).round(3),
        "temperature": (68 + 14 * wear + 0.15 * (load - 80) + noise[1]).round(2),
    }
    return pd.DataFrame(columns)


def unforeseen_fleet(assets, seed, share, pace, length=2000):
    """From this share of its life, each pump wears at another pace for a while, at the same load."""
    random, frames = np.random.default_rng(seed), []
    for number in range(assets):
        strength = LIFE * random.lognormal(0.0, 0.15)
        change = int(share * strength / 0.64)
        paces = np.r_[np.ones(change), np.full(length, pace), np.ones(2000)]
        frame = _pump(f"pump-{number}", np.full(len(paces), 80.0), strength, 2.0, random, paces)
        frames.append(frame.assign(since=frame["cycle"] - change, left=len(frame) - frame["cycle"]))
    return pd.concat(frames, ignore_index=True)
