"""Vector perturbation on a downlink with four users: the power saved against channel inversion."""

import numpy as np

from spheredec import mimo

rng, qam = np.random.default_rng(0), mimo.qam(16)
H = (rng.standard_normal((5000, 4, 4)) + 1j * rng.standard_normal((5000, 4, 4))) / 2**0.5
symbols = rng.choice(qam.points, (5000, 4))

sent = mimo.precode(symbols, H, qam)
inverted = (np.abs(np.linalg.solve(H, symbols[..., None])) ** 2).sum(axis=(1, 2))
print(f"mean power saved: {10 * np.log10(inverted.mean() / sent.power.mean()):.1f} dB")

received = (H @ sent.transmit[..., None])[..., 0]
print("every user recovers its symbol:", np.allclose(mimo.modulo(received, sent.modulus), symbols))
