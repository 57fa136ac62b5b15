"""Every relative link in the README and the manual leads to a file, and to a heading in it."""

import re
from collections import Counter
from urllib.parse import unquote, urlsplit

import pytest

from tests.support.needs import ROOT

README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```$", "", page.read_text())


def anchors(page):
    """As GitHub makes them from the headings. A repeated heading gets a number."""
    headings = re.findall(r"(?m)^#+ (.+)$", prose(page))
    counts = Counter(re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings)
    return {f"{name}-{k}" if k else name for name, count in counts.items() for k in range(count)}


def relative_links(page):
    """The file and the anchor of each."""
    for link in map(urlsplit, re.findall(r"\]\(([^)\s]+)", prose(page))):
        if not link.scheme:
            yield (page.parent / unquote(link.path)).resolve() if link.path else page, link.fragment


@pytest.mark.parametrize("page", [README, *MANUAL], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    broken = [
        f"{file}#{anchor}"
        for file, anchor in relative_links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_the_readme_lists_every_page():
    assert MANUAL
    assert set(MANUAL) <= {file for file, _ in relative_links(README)}
