"""Killing the agent, restarting its broker and cutting its cable while readings flow."""

import random
import time

from tests.support import fleets
from tests.support.waiting import until


def survive(agent, broker, cable, bundle, frame, kills, seed):
    """Fails unless the outcome is that of an unbroken run. Returns how many alerts there were."""
    chance, pending = random.Random(seed), fleets.messages(frame)
    subscriber, device = broker.client("wearline/#", name="subscriber"), broker.client()
    share = len(pending) // kills + 1
    for round_number in range(kills):
        batch, pending = pending[:share], pending[share:]
        moment = chance.randrange(len(batch) or 1)
        device.send(*batch[:moment])
        time.sleep(chance.uniform(0, 0.03))
        agent.kill()
        device.send(*batch[moment:])
        if round_number % 3 == 1:
            broker.stop()
            broker.start()
        agent.start()
        if round_number % 2 == 0:
            cable.cut()

    monitor, outcome = fleets.fed(bundle, frame)
    expected = fleets.figures(monitor.estimates())
    until(lambda: fleets.figures(subscriber.estimates().values()) == expected, agent.log)
    until(lambda: len(subscriber.alerts()) >= len(outcome.alerts), agent.log)
    assert [one["id"] for one in subscriber.alerts()] == [one["id"] for one in outcome.alerts]
    assert fleets.figures(agent.estimates()) == expected
    return len(outcome.alerts)
