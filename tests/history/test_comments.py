"""Comments above a header, in a history and in a burst's table."""

import numpy as np
import pytest

from wearline_trainer.history.burst_files import read_burst
from wearline_trainer.history.files import load_table
from wearline_trainer.history.options import ReadOptions

COMMENTS = [
    "# Turbine: Hill 1\n#\n",
    "# Turbine: Hill 1, type A, north\n",
    "# exported by a portal, which has a help page, a map, a shop, and more\n",
    "# exported,2025-04-01,09:00:00\n",
    '# site,"Hill\n',
    "// a;b;c;d\n" * 60,
    "% " + "word, " * 30 + "\n\n",
]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("mark", ["", "# "])
@pytest.mark.parametrize("comment", COMMENTS)
def test_a_comment_changes_nothing(tmp_path, comment, mark, separator):
    values = np.random.default_rng(0).normal(size=(40, 3)).round(4)
    rows = [[f"{mark}x", "y", "z"], *values.astype(str)]
    (path := tmp_path / "a.csv").write_text(comment + "\n".join(map(separator.join, rows)))
    cells = load_table(path, ReadOptions()).cells
    assert list(cells) == ["x", "y", "z"] and (cells.to_numpy(float) == values).all()
    channels = read_burst(path).channels
    assert [one.name for one in channels] == ["x", "y", "z"]
    assert (np.transpose([one.values for one in channels]) == values).all()


@pytest.mark.parametrize("names", ["x", "xy", "xyz"])
@pytest.mark.parametrize(
    "above",
    ["2026-01-05\n", "2026-01-05,10:00:00,A\n", "".join(f"Key {k},{k}\n" for k in range(150))],
)
def test_a_date_or_many_settings_are_no_samples(tmp_path, above, names):
    values = np.random.default_rng(0).normal(size=(40, len(names))).round(4)
    (path := tmp_path / "a.csv").write_text(
        above + "\n".join(map(",".join, [names, *values.astype(str)]))
    )
    found = {one.name: one.values.tolist() for one in read_burst(path).channels}
    assert found == dict(zip(names, values.T.tolist(), strict=True))
