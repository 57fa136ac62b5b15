"""The terms of the trade that a report's tables use, each in a sentence."""

from wearline_trainer.scoring.metrics import ALPHA, HORIZON_BAND
from wearline_trainer.scoring.wording import Table, percent

_MEANINGS = {
    "MAE": "The average miss. This is the error that the verdict gives.",
    "RMSE": "The typical miss, in which large misses count extra.",
    "bias": "The average miss with its sign. Above 0, it promises too much life.",
    "CRPS": "The error of the whole forecast. It is lowest when the range is narrow and still "
    "holds the truth.",
    "coverage": "How often the range held the truth. Well under 90 % means that it is too sure.",
    "PHM08": "A penalty from a forecasting contest of 2008, in which promising too much life costs "
    "more. Lower is better. It suits lives of a few hundred units.",
    "alpha-lambda": f"The share of estimates within {percent(ALPHA)} of the truth, at each tenth "
    "of life.",
    "prognostic horizon": f"How long before failure the error comes within {percent(HORIZON_BAND)} "
    "of the life, and stays there.",
}


def explained(table: Table) -> Table:
    """The meaning of each term that names a row of this table."""
    labels = " ".join(row[0] for row in table.rows)
    rows = [[term, meaning] for term, meaning in _MEANINGS.items() if term in labels]
    return Table(["term", "meaning"], rows, worded=(0, 1))
