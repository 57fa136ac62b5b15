"""Cutting records into steps with the agent's own kernels."""

from wearline.features.preparation import load_preparation
from wearline.features.whole_life import cut_into_steps, ends_after_a_fall
from wearline.formats.bundle import Bundle
from wearline_trainer.history.records import History
from wearline_trainer.lives import Fleet, Life

_OFTEN, _LEAST_FALLS, _MOST_LIVES = 0.2, 3, 200


def falls_often(bundle: Bundle, history: History) -> bool:
    """Whether wear falls back in so many lives, as at each greasing, that a model learns it."""
    prep, records = load_preparation(bundle), history.under(bundle.schema).records
    some = records[:: 1 + len(records) // _MOST_LIVES] if prep.finds_repairs else []
    falls = sum(ends_after_a_fall(prep, one.origin, one.times, one.values) for one in some)
    return falls >= max(_OFTEN * len(some), _LEAST_FALLS)


def to_fleet(bundle: Bundle, history: History) -> Fleet:
    prep, schema, lives = load_preparation(bundle), bundle.schema, []
    for record in history.under(schema).records:
        steps, end = cut_into_steps(
            prep, record.origin, record.times, record.values, record.end, record.services
        )
        lives.append(Life(record.asset, *steps, end, record.failed))
    return Fleet(schema, bundle.step, bundle.horizon, lives)
