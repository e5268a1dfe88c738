"""How much less error the classical lattices make than rounding does, at the same density."""

import numpy as np

import spheredec as sd

for name in ("A2", "D4", "E8", "BW16", "Leech"):
    moment = sd.Lattice.named(name).second_moment(20_000)
    print(
        f"{name:6}{moment.value:.4f} ± {moment.standard_error:.4f}, a gain of {-10 * np.log10(12 * moment.value):.2f} dB"
    )
