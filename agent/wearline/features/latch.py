"""The one kind of hysteresis. It turns a series of judgements into a state that does not flap."""

from wearline.numerics.jit import kernel

MOST_RUN = 2**30  # so that a run's length fits 32 bits


@kernel(allocates=False, inner=True)
def latch(
    on: bool, run: int, raises: bool, clears: bool, to_raise: float, to_clear: float
) -> tuple[bool, int]:
    """Take one judgement, and return the new `on` and `run`.

    `run` counts the latest judgements in a row: upward those that raise, and downward those that
    clear. One that does neither lies between the two limits, and starts the count again.
    """
    run = max(run, 0) + 1 if raises else min(run, 0) - 1 if clears else 0
    run = min(max(run, -MOST_RUN), MOST_RUN)
    return -run < to_clear if on else run >= to_raise, run
