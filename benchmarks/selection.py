"""The measured sets' training assets alone, cross-validated. Judge a change of settings by this.

This repeats all of training within a cross-validation on the training assets alone, so that a
change can be judged without the test assets. The defaults were chosen on these very assets, so the
table flatters them and is no claim of accuracy.

    set              folds  RMSE   LightGBM  age only  ratio to the better  CRPS   90 % covers
    `battery_hust`   6      111    128       395       0.87                 54.09  0.90
    `crack_virkler`  8      8,116  8,062     11,835    1.01                 4,371  0.88
    `bearing_femto`  11     5,798  7,713     7,907     0.75                 2,882  0.87
    all                                                0.87                        0.89
"""

from dataclasses import replace

import numpy as np

from benchmarks.accuracy import contest, split, standings
from benchmarks.common import fit

FOLDS = {"battery_hust": 6, "crack_virkler": 8, "bearing_femto": 11}


def cross_validate(lives, count):
    """All of training runs again in each fold, with its own choice of models and calibration."""
    folds, contests = np.random.default_rng(0).permutation(len(lives.records)) % count, []
    for fold in range(count):
        training, held_out = (
            replace(lives, records=[lives.records[k] for k in np.flatnonzero(chosen)])
            for chosen in (folds != fold, folds == fold)
        )
        contests.append(contest(fit(training), training, held_out))
    return tuple(map(np.concatenate, zip(*contests, strict=True)))


def main():
    contests = {name: cross_validate(split(name)[0], count) for name, count in FOLDS.items()}
    standings("Measured data, cross-validated on the training assets", contests)
