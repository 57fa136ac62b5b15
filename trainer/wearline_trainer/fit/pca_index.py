"""The `pca` health index: the sensors' first principal component, signed to rise with age."""

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline.features.index import ScalarIndex
from wearline_trainer.lives import Life, shares_of_life


def fit_pca_index(lives: list[Life]) -> ScalarIndex:
    """The index is scaled to unit variance."""
    values = pd.DataFrame(np.concatenate([life.values for life in lives]))
    covariance = values.cov().fillna(0.0).to_numpy()  # pairwise, so gaps cost no whole rows
    if not covariance.any():
        raise InputError("no sensor varies, so there is no health index; try --model age")
    variances, directions = np.linalg.eigh(covariance)
    loadings = directions[:, -1] * np.sqrt(variances[-1])
    mean = values.mean().fillna(0.0).to_numpy()

    share_of_life = shares_of_life(lives)
    projection = np.nan_to_num(values.to_numpy() - mean) @ loadings
    if projection @ (share_of_life - share_of_life.mean()) < 0:
        loadings = -loadings
    return ScalarIndex(
        mean=mean,
        loadings=loadings,
        # Equal weights make the index the principal component itself when no sensor is missing.
        weights=np.ones(len(mean)),
        noise=np.maximum(np.diag(covariance) - loadings**2, 0.0),
    )
