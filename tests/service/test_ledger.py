import numpy as np
import pytest

from tests.support.fleets import readings, unseen
from wearline import Readings
from wearline.service.config.fleets import Watch
from wearline.service.ledger import Ledger
from wearline.service.store import Store


@pytest.mark.parametrize("new_a_commit", [20, 200])
def test_saving_keeps_up_with_the_journal_however_fast_assets_come(bundle, tmp_path, new_a_commit):
    ledger, life = Ledger(Store(tmp_path)), readings(bundle("age"), unseen(1)[:100])
    ledger.watch({"pumps": Watch(bundle("age"))}, "wearline")
    for commit in range(4000 // new_a_commit):
        assets = [f"{commit}-{k}" for k in range(new_a_commit) for _ in life.times]
        batch = Readings(
            assets, np.tile(life.times, new_a_commit), np.tile(life.values, (new_a_commit, 1))
        )
        ledger.feed(ledger.fleets["pumps"], batch, np.zeros(len(assets)))
        ledger.commit()
        assert (
            ledger.store.rows("SELECT sum(length(data)) FROM journal").fetchone()[0] or 0
        ) < 10 * 2**20
