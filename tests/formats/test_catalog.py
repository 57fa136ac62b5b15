"""The catalog says what each model can do, and no other code compares a model with a name."""

import ast
from pathlib import Path

import pytest

from wearline.formats.catalog import MODELS

ROOT = Path(__file__).parents[2]
# A migration spells out an old layout, and must not follow the catalog when that changes.
EXEMPT = ROOT / "agent/wearline/formats/migrations"


def names_a_model(node, constants):
    if isinstance(node, ast.Name):
        return node.id in constants
    if isinstance(node, ast.Tuple | ast.List | ast.Set):
        return any(names_a_model(item, constants) for item in node.elts)
    return isinstance(node, ast.Constant) and node.value in MODELS


def branches(source):
    """The lines that compare something called a model with a model's name, or a constant of names."""
    tree, constants = ast.parse(source), set()
    for node in tree.body:
        if isinstance(node, ast.Assign) and names_a_model(node.value, constants):
            constants |= {ast.unparse(target) for target in node.targets}
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
        elif isinstance(node, ast.Match):
            values = (one for one in ast.walk(node) if isinstance(one, ast.MatchValue))
            sides = [node.subject, *(one.value for one in values)]
        else:
            continue
        has_model = any("model" in ast.unparse(side) for side in sides)
        if has_model and any(names_a_model(side, constants) for side in sides):
            yield node.lineno


def test_nothing_branches_on_a_models_name():
    paths = [path for part in ("agent", "trainer") for path in (ROOT / part).rglob("*.py")]
    assert len(paths) > 100
    found = [
        f"{path.relative_to(ROOT)}:{line}"
        for path in paths
        if EXEMPT not in path.parents
        for line in branches(path.read_text())
    ]
    assert found == []


@pytest.mark.parametrize(
    ("source", "lines"),
    [
        ('bundle.model == "age"', [1]),
        ('"hazard" != scores["model"]', [1]),
        ('model not in ("trend", "jump")', [1]),
        ('PLAIN = ("age", "hazard")\nargs.model in PLAIN', [2]),
        ('match model:\n    case "hmm" | "auto": pass', [1]),
        ("model in MODELS", []),
        ('fault != "none"', []),
    ],
)
def test_the_scan_finds_each_form_of_branch(source, lines):
    assert list(branches(source)) == lines
