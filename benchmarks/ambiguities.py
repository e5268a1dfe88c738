"""Race gnss.resolve against RTKLIB's lambda, on real RTK epochs kept beside the checkout."""

from pathlib import Path

import numpy as np
import pyrtklib
from timing import agreement, duration, heading, race, ratio, row

from spheredec import gnss

EPOCHS = Path(__file__).parents[2] / "shared" / "data" / "gnss" / "rtk_epochs.npz"


def for_rtklib(array):
    copy = pyrtklib.Arr1Ddouble(array.size)
    for index, value in enumerate(array.ravel()):
        copy[index] = value
    return copy


def main():
    if not EPOCHS.exists():
        print("\nGNSS: skipped, as shared/data/gnss/rtk_epochs.npz is not beside the checkout")
        return
    a, Q = (np.load(EPOCHS)[name] for name in "aQ")
    (count, n), solve = a.shape, getattr(pyrtklib, "lambda")
    # RTKLIB's arrays are filled beforehand, which favours it.
    calls = [(n, 2, *map(for_rtklib, (*epoch, np.zeros(2 * n), np.zeros(2)))) for epoch in zip(a, Q.mT, strict=True)]
    (batch, single, theirs), answers = race(
        lambda: gnss.resolve(a, Q, workers=1).integers,
        lambda: [gnss.resolve(*epoch, workers=1).integers for epoch in zip(a, Q, strict=True)],
        lambda: [solve(*call) for call in calls],
        rounds=100,
    )
    expected = np.rint([[call[4][index] for index in range(2 * n)] for call in calls]).reshape(count, 2, n)
    heading(f"GNSS, one thread, {count} epochs of {n} ambiguities", "Call", "spheredec", "RTKLIB", "Ratio", "Answers")
    for name, ours, found in zip(("one batch", "one at a time"), (batch, single), answers, strict=False):
        same = agreement(int((found == expected).all(axis=(1, 2)).sum()), count)
        row(name, duration(ours / count), duration(theirs / count), ratio(theirs / ours), same)
