"""The separator is the one that the header has too."""

import pytest

from wearline_trainer.history.files import load_table
from wearline_trainer.history.options import ReadOptions


@pytest.mark.parametrize(
    ("separator", "asset", "value"),
    [(",", "a|b|32", "1.5"), (",", "a;b", "1.5"), (";", "a|b", "1,5"), ("|", "a,b", "1,5")],
)
def test_an_id_may_hold_another_separator(tmp_path, separator, asset, value):
    rows = [("asset", "date", "temp"), *((asset, f"2024-01-{day}", value) for day in range(10, 30))]
    (path := tmp_path / "readings.csv").write_text("\n".join(map(separator.join, rows)))
    cells = load_table(path, ReadOptions()).cells
    assert [tuple(cells), *cells.itertuples(index=False, name=None)] == rows
