import numpy as np
import pytest

from tests.support.fleets import figures, readings, unseen
from wearline import Readings
from wearline.service import ledger as ledger_module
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


@pytest.mark.parametrize("seed", range(3))
def test_a_crash_at_any_point_of_saving_loses_and_repeats_nothing(
    bundle, tmp_path, monkeypatch, seed
):
    monkeypatch.setattr(ledger_module, "_JOURNAL_BYTES", 40_000)
    monkeypatch.setattr(ledger_module, "_SAVED_TOGETHER", 3)
    random, frame, ledger = np.random.default_rng(seed), unseen(12)[:1500], Ledger(Store(tmp_path))
    ledger.watch(dict.fromkeys(["a", "b"], Watch(bundle("hmm"))), "wearline")
    for number, start in enumerate(range(0, len(frame), 10)):
        rows = frame[start : start + 10]
        for name in ("a", "b") if random.random() < 0.3 else ("a",):
            ledger.feed(ledger.fleets[name], readings(bundle("hmm"), rows), np.zeros(len(rows)))
        ledger.commit()
        if number % 13 == 0:
            recovered = Ledger(Store(tmp_path, read_only=True))
            recovered.recover(every_fleet=True)
            for name, fleet in ledger.fleets.items():
                twin = recovered.fleets[name]
                assert figures(twin.monitor.estimates()) == figures(fleet.monitor.estimates())
                for asset in fleet.monitor.table.slots:
                    np.testing.assert_equal(twin.past(asset), fleet.past(asset))
            recovered.store.close()
    assert ledger.store.rows("SELECT min(seq) FROM journal").fetchone()[0] > 75
