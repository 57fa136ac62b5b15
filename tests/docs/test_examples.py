"""The examples in the docstrings of the trainer's Python API run, and print what they say."""

import doctest

import pytest

import wearline_trainer


@pytest.mark.parametrize("name", wearline_trainer.__all__)
def test_the_example_prints_what_it_says(name):
    (example,) = doctest.DocTestFinder().find(getattr(wearline_trainer, name))
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
