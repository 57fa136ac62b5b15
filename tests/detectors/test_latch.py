"""The latch, against its definition in words."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from wearline.features.latch import MOST_RUN, latch
from wearline.numerics.jit import kernel


@kernel()
def states_of(judgements, to_raise, to_clear, run):
    on, states = False, np.zeros(len(judgements), np.bool_)
    for i, judgement in enumerate(judgements):
        on, run = latch(on, run, judgement > 0, judgement < 0, to_raise, to_clear)
        states[i] = on
    return states, run


@given(st.lists(st.sampled_from([-1, -1, 0, 1, 1]), max_size=60), *[st.integers(1, 4)] * 2)
def test_it_flips_once_enough_judgements_in_a_row_say_so(judgements, to_raise, to_clear):
    on, expected = False, []
    for end in range(1, len(judgements) + 1):
        needed = [-1] * to_clear if on else [1] * to_raise
        on ^= judgements[:end][-len(needed) :] == needed
        expected.append(on)
    assert states_of(np.array(judgements, int), to_raise, to_clear, 0)[0].tolist() == expected


def test_a_run_of_years_does_not_overflow_its_32_bits():
    assert states_of(np.ones(5, int), 1, 1, MOST_RUN - 2)[1] == MOST_RUN < 2**31
