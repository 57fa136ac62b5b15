"""Columns that say how far the values beside them can be trusted."""

import re
from collections.abc import Collection
from itertools import pairwise

import numpy as np
import pandas as pd

from wearline.ingest.quality import as_code, judge
from wearline_trainer.history import cells, roles
from wearline_trainer.history.layout import Table, fold

_SURE = (
    "(opc|data)?_?(quality|qualität|qualitaet)(_?(code|detail|flag))?|qual|validity|data_?integrity"
    "|(is_?)?(good|valid)|questionable|status_?code"
)
_MAYBE = "status|sts|q|qc"  # these may as well be the machine's state, or a flow
_NAME = re.compile(
    rf"(?:(?P<before>.+?)_)??(?P<word>{_SURE}|{_MAYBE})(?:_?(?P<after>\d+)|_(?P<owner>.+))?"
)
_PLAIN_QUALITY = re.compile(r"good|bad|uncertain|comm|stale|^[desu]$", re.I)
_WONDERWARE = {0: True, 133: True, 1: False, 16: False}
_LEAST_HELD = 5  # rows; a sensor that moves nine times in ten does not rest so long by chance
_NEAR = 24  # good rows on either side, that show how the sensors usually go
_MOST_CODES = 16  # a column with more different numbers is a measurement


def is_quality(name: str) -> bool:
    return bool(_NAME.fullmatch(roles.words(name)))


def bad_rows(
    table: Table, sensors: list[str], taken: Collection[str], given: str | None, long: bool
) -> tuple[dict[str, np.ndarray], list[str]]:
    """By sensor, the rows of bad quality; and the columns that said so. `taken` have other roles."""
    named = {name: _NAME.fullmatch(roles.words(name)) for name in table.cells if name not in taken}
    found = [name for name, match in named.items() if match]
    if given is not None:
        found = [table.require(given, "--quality-column")] if given else []
    # Wonderware writes one quality in three columns, and only the most exact is read.
    best = roles.first_named(("opcquality", "qualitydetail"), found)
    spare = [name for name in found if best and name != best and fold(name).startswith("quality")]
    sensors, used = [name for name in sensors if name not in found], list(spare)
    bad: dict[str, np.ndarray] = {}
    for name in (name for name in found if name not in spare):
        match = named.get(name)
        owners = (
            sensors if long or given or not match else _owners(table, name, match, sensors, found)
        )
        sure = bool(given or (match and re.fullmatch(_SURE, match["word"])))
        rows = _judged(table, name, sure, beside_values=long or owners != sensors)
        if rows is None:
            continue
        used.append(name)
        if rows.any() and not owners:
            table.note(f"{name!r} marks bad values, but names no sensor, so it is not used.")
        elif rows.any():
            table.note(f"{rows.sum()} rows have a bad quality in {name!r}, and count as gaps.")
        for owner in owners:
            bad[owner] = bad.get(owner, False) | rows
    return bad, used


def _owners(
    table: Table, name: str, match: re.Match[str], sensors: list[str], found: list[str]
) -> list[str]:
    """The sensors that a quality is about: the one it names, the one before it, or the whole row."""
    stem = fold(match["before"] or match["owner"] or "")
    spellings = (stem, f"{stem}value", f"value{stem}", f"{stem}pv") if stem else ()
    if own := [one for one in sensors if fold(one) in spellings]:
        return own
    if match["after"] or any(
        re.fullmatch(rf"{re.escape(fold(name))}\d+", fold(one)) for one in found
    ):
        names = list(table.cells)
        return [one for one in names[: names.index(name)] if one in sensors][-1:]
    return sensors if stem in ("", "row", "signal", "value", "tag", "sample", "reading") else []


def _judged(table: Table, name: str, sure: bool, beside_values: bool) -> np.ndarray | None:
    """Which rows the column marks as bad, or None if its values are not known as qualities."""
    rows, words = pd.factorize(cells.names(table.cells[name]))
    counts = np.bincount(rows)
    codes = {word: code for word in words if (code := as_code(word)) is not None}
    fractions = sum(bool(re.fullmatch(r"-?\d*[.,]\d*[1-9].*", word)) for word in words)
    if len(codes) > _MOST_CODES or fractions > 2:
        return None
    verdicts = {word: judge(word) for word in words if word not in codes}
    if not (sure or beside_values or any(_PLAIN_QUALITY.search(word) for word in verdicts)):
        verdicts = {word: None if word else True for word in verdicts}
    usual = codes.get(words[counts.argmax()])
    verdicts |= _by_codes(table, name, codes, usual, sure)
    if fold(name).endswith("questionable"):
        verdicts = {word: not (word and cells.is_yes(word)) for word in words}
    unknown = [word for word in words if verdicts[word] is None]
    known = any(word and verdicts[word] is not None for word in words)
    if unknown and (known or fold(name) != "q"):
        table.note(
            f"{name!r} may be the values' quality, but these are not known, and their "
            f"rows are used: {', '.join(map(repr, unknown[:8]))}."
        )
    return np.array([verdicts[word] is False for word in words])[rows] if known else None


def _by_codes(
    table: Table, name: str, codes: dict[str, int], usual: int | None, sure: bool
) -> dict[str, bool | None]:
    """0 is good in one numbering and bad in the next, so the whole column says which it is."""
    seen = set(codes.values())
    if any(192 <= code < 220 or (255 < code < 2**16 and code & 0xFF == 192) for code in seen):
        return {word: judge(code) for word, code in codes.items()}
    # PI writes 0 for good too, and a negative number for each kind of trouble.
    if "statuscode" in fold(name) or any(
        abs(code) >= 2**30 or (code < -9 and usual == 0) for code in seen
    ):
        return {word: judge(code, opc_ua=True) for word, code in codes.items()}
    numbered = fold(name).endswith("quality") and seen <= set(_WONDERWARE)
    if numbered and (usual == 0 or seen & {16, 133}):
        table.note(f"in {name!r}, 0 is read as good, as Wonderware writes it.")
        return {word: _WONDERWARE[code] for word, code in codes.items()}
    if sure and (seen <= {0, 1, 2} or seen <= {0, 100}):
        return {word: judge(code) for word, code in codes.items()}
    return dict.fromkeys(codes)


def sound_in_bad_rows(values: np.ndarray, bad: np.ndarray, assets: np.ndarray) -> np.ndarray:
    """The cells [n, sensors] that are usable although their row is marked bad. Rows are in time order.

    Such a quality is the worst of the row's, and a tag that has lost its source holds still. If one
    does so through a run of bad rows while all the others go on as before, that tag is the cause.
    """
    sound = np.zeros(values.shape, bool)
    edges = np.flatnonzero(np.r_[True, (bad[1:] != bad[:-1]) | (assets[1:] != assets[:-1]), True])
    for start, stop in pairwise(map(int, edges)):
        if not bad[start] or stop - start < _LEAST_HELD:
            continue
        near = np.arange(max(start - _NEAR, 0), min(stop + _NEAR, len(bad)))
        good, run = values[near[~bad[near] & (assets[near] == assets[start])]], values[start:stop]
        if len(good) < _NEAR / 2:
            continue
        held = (run == run[0]).all(axis=0) & ((np.diff(good, axis=0) != 0).mean(axis=0) > 0.9)
        low, high = good.min(axis=0), good.max(axis=0)
        usual = (np.abs(run - (low + high) / 2) <= high - low).all(axis=0)
        if held.any() and (held | usual).all():
            sound[start:stop] = ~held & (run != run[0]).any(axis=0)
    return sound
