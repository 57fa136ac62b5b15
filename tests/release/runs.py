"""Every run whose values are recorded, by the name of its recording. Each takes a scratch folder."""

from functools import partial

from tests.fixtures.reopening import WAYS, reopen
from tests.release import scenario, watching
from tests.release.comparing import load
from tests.release.pumps import FIXTURES

SITES = {
    f"{path.parent.parent.name}-{path.parent.name}": path.parent
    for path in sorted(FIXTURES.glob("format-*/*/state.tar.xz"))
}


def _reopen(site, way, scratch):
    return reopen(site, way, load(site / "recorded.json.xz"), scratch)


RUNS = {
    "agent": scenario.run_agent,
    "commands": scenario.run_commands,
    "watching-agent": watching.run_agent,
    "watching-commands": watching.run_commands,
    **{
        f"{name}-{way}": partial(_reopen, site, way) for name, site in SITES.items() for way in WAYS
    },
}
