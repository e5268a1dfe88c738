"""How much less error the classical lattices make than rounding does, at the same density."""

import numpy as np

import spheredec as sd

for name in ("A2", "D4", "E8", "BW16", "Leech"):
    moment = sd.Lattice.named(name).second_moment(20_000)
    gain = -10 * np.log10(12 * moment.value)
    print(f"{name:6}{moment.value:.5f} ± {moment.standard_error:.5f}, a gain of {gain:.2f} dB")
