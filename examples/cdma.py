"""Twenty users of unequal strength on sixteen chips: joint detection against matched filters."""

import numpy as np

from spheredec import mimo

rng = np.random.default_rng(0)
codes, amplitudes = rng.choice([-0.25, 0.25], (20, 16)), rng.uniform(0.5, 2, 20)
sent = rng.choice([-1, 1], (2000, 20))
y = (amplitudes * sent) @ codes + 0.15 * rng.standard_normal((2000, 16))

found = mimo.detect_users(y, codes, [-1, 1], amplitudes)
print(f"bit error rate, matched filters: {np.mean(np.sign(y @ codes.T) != sent):.3f}")
print(f"bit error rate, joint detection: {np.mean(found.symbols != sent):.3f}")
