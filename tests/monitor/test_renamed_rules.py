"""A rule may take the name of a built-in alert, and give it back, while either is firing."""

import numpy as np
import pytest

from tests.support.configured import bare, feed_rows
from wearline.formats.packing import pack, unpack
from wearline.formats.saved import read_asset
from wearline.monitor.checkpoints import load_asset, save_asset

NOISE = np.random.default_rng(0).normal(size=400)


def fleet(rule, learn):
    return bare(learn=learn, sensors=["vib"], alerts=[{"name": rule, "when": "temp > 90"}])


@pytest.mark.parametrize("learn", ["100", "101"], ids=["same bundle", "run again"])
@pytest.mark.parametrize("temp", [20.0, 99.0])
@pytest.mark.parametrize("names", [("hot", "anomaly"), ("anomaly", "hot")])
def test_each_alert_goes_on_under_its_new_name_and_then_ends(names, temp, learn):
    old, new = fleet(names[0], "100"), fleet(names[1], learn)
    alerts = feed_rows(old, vib=NOISE[:200] + 20 * (np.arange(200) > 150), temp=np.full(200, temp))
    new.state.archive = old.state.archive
    new.state.archive.write("a", {}, old.state.engine.buffer.parts(0), False)
    saved = read_asset(unpack(pack(vars(save_asset(old.state, "a")))))
    alerts += load_asset(new.state, "a", saved, 0.0).alerts
    alerts += feed_rows(new, 201, vib=NOISE[200:205] + 20, temp=np.full(5, temp))
    score = "wearline-anomaly" if names[1] == "anomaly" else "anomaly"
    assert set(new.firing("a")) == {score, *[names[1]] * (temp > 90)}

    alerts += feed_rows(new, 206, vib=NOISE[205:], temp=np.full(195, 20.0))
    assert new.firing("a") == []
    for rule in {one["rule"] for one in alerts}:
        states = [one["state"] for one in alerts if one["rule"] == rule]
        assert states == ["firing", "resolved"] * (len(states) // 2)
