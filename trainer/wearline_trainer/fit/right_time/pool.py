"""The pool: cluster the lives' HMMs by their means, and merge each cluster into one member."""

import numpy as np
from sklearn.cluster import KMeans

from wearline_trainer.fit.right_time.asset_hmm import Hmm


def build_pool(hmms: list[Hmm], members: int, seed: int) -> list[Hmm]:
    """At most `members` general HMMs, those that stand for the most lives first."""
    means = np.array([hmm.means.ravel() for hmm in hmms])
    clusters = min(members, len(np.unique(means.round(6), axis=0)))
    labels = KMeans(clusters, n_init=10, random_state=seed % 2**32).fit_predict(means)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return [merge([hmms[i] for i in group]) for group in sorted(groups, key=len, reverse=True)]


def merge(hmms: list[Hmm]) -> Hmm:
    """Average every parameter with weights d_max − d_i, d being the distance from the centre."""
    means = np.array([hmm.means.ravel() for hmm in hmms])
    distances = np.linalg.norm(means - means.mean(axis=0), axis=1)
    weights = distances.max() - distances
    if weights.sum() < 1e-9:  # one HMM, or two: the formula reads 0 / 0
        weights = np.ones(len(hmms))
    return Hmm(*(np.average(part, axis=0, weights=weights) for part in zip(*hmms, strict=True)))
