"""Error rates of a 2×2 16-QAM link, for maximum likelihood and two linear detectors."""

from spheredec import mimo

rates = mimo.simulate(mimo.qam(16), streams=2, receive=2, snr_db=[25], errors=500)
for row, name in enumerate(rates.detectors):
    print(
        f"{name:5}bit error rate {rates.bit.rate[row, 0]:.4f}, between {rates.bit.low[row, 0]:.4f} and {rates.bit.high[row, 0]:.4f}"
    )
