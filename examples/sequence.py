"""A block of 16-QAM through ten taps, where the Viterbi algorithm would need 16^9 states."""

import numpy as np

from spheredec import mimo

rng, qam = np.random.default_rng(0), mimo.qam(16)
taps = (rng.standard_normal(10) + 1j * rng.standard_normal(10)) / 20**0.5
sent = rng.choice(qam.points, 32)
y = np.convolve(sent, taps) + 0.07 * (rng.standard_normal(41) + 1j * rng.standard_normal(41))

found = mimo.estimate_sequence(y, taps, qam)
print("symbol errors:", np.count_nonzero(found.symbols != sent))
