"""Error rates of a 2×2 16-QAM link, for maximum likelihood and two linear detectors."""

from spheredec import mimo

rates = mimo.simulate(mimo.qam(16), streams=2, receive=2, snr_db=[25], errors=500)
for row, name in enumerate(rates.detectors):
    rate, low, high = rates.bit.rate[row, 0], rates.bit.low[row, 0], rates.bit.high[row, 0]
    print(f"{name:5}bit error rate {rate:.4f}, between {low:.4f} and {high:.4f}")
