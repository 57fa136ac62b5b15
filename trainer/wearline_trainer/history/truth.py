"""Known remaining lives, at each asset's last row."""

import re
from pathlib import Path

import numpy as np

from wearline.errors import InputError
from wearline.text.decoding import decode_table
from wearline_trainer.history import cells, roles
from wearline_trainer.history.files import load_table
from wearline_trainer.history.layout import Table
from wearline_trainer.history.options import ReadOptions

_NUMBER = re.compile(r"\d+([.,]\d*)?([eE][+-]?\d+)?")


def read_truth(path: Path, assets: list[str], options: ReadOptions) -> np.ndarray:
    """From a table `asset,rul`, or from one number a line in the order of the assets."""
    try:
        lines = decode_table(path.read_bytes(), options.encoding)[0].split()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
    except InputError:
        lines = []
    lines = lines[1:] if lines and re.fullmatch(r"[A-Za-z_]+", lines[0]) else lines
    if lines and all(_NUMBER.fullmatch(line) for line in lines):
        if len(lines) != len(assets):
            raise InputError(f"{path}: it has {len(lines)} numbers, for {len(assets)} assets")
        return np.array([float(line.replace(",", ".")) for line in lines])
    return truth_of(load_table(path, options), assets, options)


def truth_of(table: Table, assets: list[str], options: ReadOptions) -> np.ndarray:
    asset = roles.first_named(roles.ASSET, table.cells.columns) or table.cells.columns[0]
    rul = next((name for name in table.cells if roles.gives_answer_away(name)), None)
    values = cells.Numbers(table.source, table.cells, options.decimal).column(
        rul or table.require("rul", "--truth")
    )
    known = dict(zip(cells.names(table.cells[asset]), values, strict=True))
    for name in assets:
        if not known.get(name, np.nan) >= 0:
            table.fail(f"it gives no RUL of 0 or more for asset {name!r}")
    return np.array([known[name] for name in assets])
