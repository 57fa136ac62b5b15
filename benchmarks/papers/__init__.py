"""Each published method's figures, by the paper's protocol as far as it is stated.

Where a figure stands beside a published one, the range is left uncalibrated, as in the papers.

By default, `hmm`, `hsmm-sir` and `hohsmm` measure their health index, the combination of sensors
that follows the wear, from each asset's own start. The papers do not (`start=fleet`), and then an
asset that merely reads high is taken for a worn one. By default, `hmm` also ties its last state to
the failure, and `hohsmm` smooths its index.
"""

from benchmarks.papers import engines, hmm, hohsmm, hsmm_sir, jump, right_time


def main():
    for part in (engines, hmm, right_time, hsmm_sir, jump, hohsmm):
        part.main()
