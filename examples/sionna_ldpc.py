"""The detector inside a Sionna link with a 5G LDPC code, beside Sionna's LMMSE detector.

Needs Sionna 2 and PyTorch. Labels, shapes and the sign of the LLRs are the same on both sides.
"""

import torch
from sionna import phy

from spheredec import mimo

phy.config.seed = 0
streams, bits_per_symbol, variance = 4, 4, 4 / 10 ** (12 / 10)
encoder = phy.fec.ldpc.LDPC5GEncoder(k=512, n=1024)
decoder = phy.fec.ldpc.LDPC5GDecoder(encoder, hard_out=True)
channel = phy.channel.FlatFadingChannel(streams, 4, return_channel=True)

message = phy.mapping.BinarySource()([100, 512])
x = phy.mapping.Mapper("qam", bits_per_symbol)(encoder(message)).reshape(-1, streams)
y, H = channel(x, variance)

linear = phy.mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", bits_per_symbol)
llrs = {
    "LMMSE": linear(y, H, variance * torch.eye(4, dtype=H.dtype)),
    "spheredec": torch.from_numpy(mimo.llr(y.numpy(), H.numpy(), mimo.qam(16), variance, clip=20)).float(),
}
for name, values in llrs.items():
    failed = (decoder(values.reshape(100, 1024)) != message).any(dim=1)
    print(f"{name}: {int(failed.sum())} of 100 codewords lost")
