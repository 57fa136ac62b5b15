"""Records today's values: `python -m tests.release.record [NAME ...]`.

Run it for a deliberate change, after reading the differences that `test_values.py` lists. It
writes only to `values/`, so it cannot forgive a lost name or a stored file that opens in part.
"""

import sys
import tempfile
from pathlib import Path

import wearline
from tests.release.comparing import save
from tests.release.runs import RUNS

VALUES = Path(__file__).with_name("values")


def main(names):
    print(f"Recording Wearline {wearline.__version__} from {Path(wearline.__file__).parent}")
    for name in names or RUNS:
        with tempfile.TemporaryDirectory() as folder:
            save(VALUES / f"{name}.json.xz", RUNS[name](Path(folder)))


if __name__ == "__main__":
    main(sys.argv[1:])
