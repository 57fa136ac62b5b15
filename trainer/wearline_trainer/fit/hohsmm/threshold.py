"""The Metropolis chain over the jump threshold, for training and decoding alike."""

import numpy as np


def most_likely_threshold(
    proposals: np.ndarray, log_likelihoods: list[float], rng: np.random.Generator
) -> float:
    """The chain's mean after burn-in.

    Proposals are uniform and do not depend on the chain, so they can all be scored beforehand.
    """
    chain, current = [], 0
    for proposed, uniform in enumerate(1 - rng.random(len(proposals))):
        if log_likelihoods[proposed] >= log_likelihoods[current] + np.log(uniform):
            current = proposed
        chain.append(proposals[current])
    return float(np.mean(chain[len(chain) // 2 :]))
