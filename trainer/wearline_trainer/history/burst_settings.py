"""The rates and units that a table gives beside its bursts, read as the agent does in a message."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from wearline.ingest.waveforms import decoding
from wearline.ingest.waveforms.beside import PACE, RATE, SCALE, Beside, ChunkOptions, may_be_setting
from wearline.ingest.waveforms.own_settings import settle
from wearline.ingest.waveforms.pace import STRAY
from wearline_trainer.history.burst_sources import Bursts
from wearline_trainer.history.layout import Table, fold


def note_settings(table: Table, bursts: Bursts, taken: Collection[str]) -> Table:
    """Fill `bursts.settings` from a table that has references in place of its bursts.

    `taken` are the columns that are known to have another use.
    """
    if not (bursts.count and any(map(may_be_setting, table.cells))):
        return table
    used = set(map(fold, taken))
    beside, remarks = Beside(ChunkOptions(), lambda live: fold(live) in used), dict[str, None]()
    rows = table.cells.to_dict("records")
    for waveform in bursts.waveforms:
        parts = {name: decoding.part_of(waveform, name) for name in table.cells}
        has_rate = decoding.SAMPLE_RATE in parts.values()  # That column is read as any other.
        for name in (name for name, part in parts.items() if part is not None):
            places = bursts.places(pd.to_numeric(table.cells[name], errors="coerce"))
            for row, place in zip(rows, places.tolist(), strict=False):
                if place < 0:
                    continue
                found = beside.of(name, row)
                own: dict[str, Any] = {decoding.SAMPLE_RATE: 0} if has_rate else {}
                remarks |= dict.fromkeys(settle(waveform, own, found, bursts.waveforms))
                bursts.settings[place] = {key: one for key, one in own.items() if one}
                bursts.rate_columns |= {found[role][0] for role in (RATE, SCALE) if role in found}
                if PACE in found and found[PACE][1].trust != STRAY:
                    bursts.rate_columns.add(found[PACE][0])
    for words in remarks:  # A file has no config and no `rename`, so that advice is left out.
        if "overrules" not in words:  # The bursts' own rates get a note once they are read.
            table.note(f"{words.partition('. If it is')[0]}.".replace("the config's ", ""))
    return table
