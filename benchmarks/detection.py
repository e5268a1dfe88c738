"""Race spheredec's MIMO detector against IT++, Sionna and CommPy. See setup.sh for the rivals."""

import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from timing import agreement, duration, heading, race, ratio, row

from spheredec import mimo

ITPP = Path(__file__).parents[1] / "build" / "itpp_race"


class Link:
    """Vectors through fresh Rayleigh channels. The SNR is for each receive antenna."""

    def __init__(self, receive, streams, size, snr_db, count):
        rng = np.random.default_rng([receive, size, count])
        self.name = f"{receive}×{streams} {size}-QAM, {snr_db} dB"
        self.qam, self.count, self.variance = mimo.qam(size), count, streams / 10 ** (snr_db / 10)
        self.H = rng.standard_normal((count, receive, streams, 2)).view(complex)[..., 0] / 2**0.5
        noise = rng.standard_normal((count, receive, 2)).view(complex)[..., 0] * (self.variance / 2) ** 0.5
        self.y = np.einsum("crs,cs->cr", self.H, rng.choice(self.qam.points, (count, streams))) + noise

    def detect(self, *, told=True):
        found = mimo.detect(self.y, self.H, self.qam, self.variance if told else None, workers=1)
        return found.bits, found.symbols

    def itpp(self, folder):
        """Return a function that runs IT++ at its best starting radius, and gives its own timing and symbols."""
        count, receive, streams = self.H.shape
        real = np.block([[self.H.real, -self.H.imag], [self.H.imag, self.H.real]])
        samples = np.hstack([self.y.real, self.y.imag]) * 2**0.5  # its PAM has unit energy on each axis
        problems, answers = Path(folder, "problems"), Path(folder, "answers")
        np.hstack([real.mT.reshape(count, -1), samples]).tofile(problems)
        sizes = 2 * receive, 2 * streams, int(len(self.qam.points) ** 0.5), count

        def run(factor):
            radius = factor * (2 * streams * self.variance) ** 0.5
            seconds = float(subprocess.check_output([ITPP, problems, answers, *map(str, (*sizes, radius))]))
            levels = np.fromfile(answers).reshape(count, 2, streams) / 2**0.5
            return seconds, levels[:, 0] + 1j * levels[:, 1]

        return partial(run, min((0.5, 0.7, 1.0, 1.3, 1.7), key=lambda factor: min(run(factor)[0] for _ in range(2))))


def against_itpp(title, links):
    heading(title, "Link", "spheredec", "IT++", "Ratio", "Without the variance", "Answers")
    for link in links:
        times = []
        with tempfile.TemporaryDirectory() as folder:
            rival = link.itpp(folder)
            for _ in range(9):
                pair, ((_, symbols), _) = race(link.detect, partial(link.detect, told=False), rounds=2)
                seconds, expected = rival()
                times.append([*pair, seconds])
        ours, untold, theirs = np.min(times, axis=0) / link.count
        same = agreement(int(np.isclose(symbols, expected).all(axis=1).sum()), link.count)
        row(link.name, duration(ours), duration(theirs), ratio(theirs / ours), duration(untold), same)


def hard_decisions():
    settings = (2, 2, 16, 20, 100_000), (4, 4, 16, 20, 50_000), (4, 4, 64, 27, 50_000), (8, 8, 16, 19, 10_000)
    settings += (8, 8, 64, 26, 5000), (16, 16, 16, 19, 300), (64, 16, 16, 10, 2000)
    against_itpp("Hard decisions, one thread", (Link(*each) for each in settings))
    against_itpp("Cost against SNR", (Link(4, 4, 16, snr, 20_000) for snr in range(0, 31, 5)))


def slowest_vectors():
    heading("One vector to a call, 100,000 calls", "Link", "Median", "Slowest")
    for link in (Link(4, 4, 16, 20, 100_000), Link(8, 8, 16, 19, 100_000)):

        def seconds(item, link=link):
            start = time.perf_counter()
            mimo.detect(link.y[item], link.H[item], link.qam, link.variance, workers=1)
            return time.perf_counter() - start

        times = np.array([seconds(item) for item in range(link.count)])
        # The slowest calls are timed again, to tell a hard vector from a busy machine.
        slowest = max(min(seconds(item) for _ in range(5)) for item in np.argsort(times)[-2000:])
        row(link.name, duration(np.median(times)), duration(slowest))


def soft_output():
    import torch
    from sionna.phy.mimo import KBestDetector, MaximumLikelihoodDetector

    torch.set_num_threads(1)
    heading("LLRs, one thread, 4×4 16-QAM at 15 dB", "Rival", "spheredec", "Rival's time", "Ratio", "Answers")
    kind = {"constellation_type": "qam", "num_bits_per_symbol": 4}
    for name, detector, count, batches in (
        ("Sionna K-best, K = 64", KBestDetector("bit", 4, 64, **kind), 2048, (64, 256, 2048)),
        ("Sionna maximum likelihood", MaximumLikelihoodDetector("bit", "maxlog", 4, **kind), 64, (4, 16)),
    ):
        link = Link(4, 4, 16, 15, count)
        y, H = (torch.tensor(array, dtype=torch.complex64) for array in (link.y, link.H))
        noise = torch.eye(4, dtype=torch.complex64) * link.variance

        def rival(batch, detector=detector, y=y, H=H, noise=noise):
            with torch.inference_mode():
                return torch.cat(
                    [
                        detector(*part, noise.expand(batch, 4, 4))
                        for part in zip(y.split(batch), H.split(batch), strict=True)
                    ]
                )

        (ours, *theirs), (exact, expected, *_) = race(
            lambda link=link: mimo.llr(link.y, link.H, link.qam, link.variance, workers=1),
            *(lambda batch=batch, rival=rival: rival(batch) for batch in batches),
        )
        close = np.isclose(exact, expected.numpy(), rtol=1e-3, atol=1e-2)
        times = (duration(seconds / count) for seconds in (ours, min(theirs)))
        row(name, *times, ratio(min(theirs) / ours), f"{close.mean():.0%} of its LLRs are exact")


def simulation():
    from commpy.modulation import kbest

    heading(
        "A whole simulation, one thread, 4×4 16-QAM at 20 dB", "Detector", "Each vector", "Vector error rate", "Ratio"
    )
    qam, ours_count, their_count = mimo.qam(16), 500_000, 3000

    def commpy_link():
        rng, errors = np.random.default_rng(0), 0
        H = rng.standard_normal((their_count, 4, 4, 2)).view(complex)[..., 0] / 2**0.5
        sent = rng.choice(qam.points, (their_count, 4))
        y = (
            np.einsum("crs,cs->cr", H, sent)
            + rng.standard_normal((their_count, 4, 2)).view(complex)[..., 0] * 0.02**0.5
        )
        for item in range(their_count):
            errors += (kbest(y[item], H[item], qam.points, 16) != sent[item]).any()
        return errors / their_count

    (ours, theirs), (rates, their_rate) = race(
        lambda: mimo.simulate(qam, 4, 4, 20, detectors=["ml"], errors=10**9, max_vectors=ours_count, workers=1),
        commpy_link,
    )
    ours, theirs = ours / ours_count, theirs / their_count
    row("spheredec, maximum likelihood", duration(ours), f"{rates.vector.rate[0, 0]:.4f}", ratio(theirs / ours))
    row("CommPy K-best, K = 16", duration(theirs), f"{their_rate:.4f}", "")


def main():
    hard_decisions()
    slowest_vectors()
    soft_output()
    simulation()
