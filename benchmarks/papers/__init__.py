"""Each published method's figures, by the paper's protocol as far as it is stated."""

from benchmarks.papers import engines, simulations


def main():
    engines.main()
    simulations.main()
