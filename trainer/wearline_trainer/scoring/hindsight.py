"""The stages of finished lives as `hohsmm`'s decoder sees them, with the whole record in view."""

from typing import NamedTuple

import numpy as np

from wearline.formats.bundle import Bundle
from wearline.models import params_type
from wearline.models.auto import AutoParams
from wearline.models.duty import Duty, duty_of
from wearline.models.hohsmm import HohsmmFilter, HohsmmParams
from wearline_trainer.fit.hohsmm.decoder import decode
from wearline_trainer.fit.levelling import levelled
from wearline_trainer.fit.pacing import followed
from wearline_trainer.lives import Life
from wearline_trainer.scoring.backtest import states_at


class Hindsight(NamedTuple):
    """The stage at each step of a life that has a reading. Stages count from 1."""

    asset: str
    ages: np.ndarray  # in the bundle's unit
    decoded: np.ndarray
    live: np.ndarray  # what the filter said at the time


def hindsight(bundle: Bundle, lives: list[Life], most: int) -> list[Hindsight]:
    """Decode the first `most` lives that failed. The list is empty unless the bundle has `hohsmm`."""
    params = bundle.kind.forecaster and params_type(bundle.model).from_stored(bundle.params)
    parts = [one.params for one in params.members] if isinstance(params, AutoParams) else [params]
    own = next((one for one in parts if isinstance(one, HohsmmParams)), None)
    if own is None:
        return []
    model, found = HohsmmFilter(own, bundle.horizon), list[Hindsight]()
    duty = duty_of(bundle)
    for counted in (life for life in lives if life.failed):
        life = followed(Duty(duty, bundle.horizon), counted, bundle.horizon)[0] if duty else counted
        (index,) = levelled(own.levelling, [life], [own.index.apply(life.values)[0]])
        read = np.flatnonzero(~np.isnan(index))
        if len(read) >= 2 and len(found) < most:
            path = decode(own, index[read], np.random.default_rng(bundle.seed))
            decoded = np.repeat(own.chain.stages[path.states] + 1, path.counts.astype(int))
            live = model.diagnose(*states_at(model, life, bundle.horizon, read))["stage"]
            found.append(Hindsight(life.asset, counted.age[read] * bundle.step, decoded, live))
    return found
