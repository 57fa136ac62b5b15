"""The shape of the source, where import-linter's contracts cannot state it."""

import doctest
import graphlib

import grimp

from wearline import Monitor
from wearline.monitor import monitor


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for type checking, count too."""
    graph = grimp.build_graph("wearline", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_the_monitor_has_a_small_face():
    assert {name for name in vars(Monitor) if not name.startswith("_")} == {
        *("feed", "estimates", "current", "traced", "assets", "life", "firing", "forget"),
        *("catch_up", "queue_due_events", "pass_time", "mark_stale"),
    }


def test_the_monitors_example_runs():
    failed, attempted = doctest.testmod(monitor)
    assert attempted and not failed
