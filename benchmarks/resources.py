"""Start-up, growth with the size of the job, memory, and reading files."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from detection import Link
from timing import agreement, duration, heading, race, row

import spheredec as sd
from spheredec._files.reader import File

EXAMPLES = Path(__file__).parents[1] / "examples"


def start_up():
    heading("Start-up", "Process", "Time", "Against `import numba`")
    example = ["-m", "spheredec", "closest", EXAMPLES / "basis.csv", EXAMPLES / "targets.csv"]
    with tempfile.TemporaryDirectory() as cache:

        def python(*arguments):
            environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
            return partial(
                subprocess.run, [sys.executable, *arguments], env=environment, check=True, capture_output=True
            )

        [cold], _ = race(python(*example), rounds=1)
        (numba, package, warm), _ = race(
            python("-c", "import numba"), python("-c", "import spheredec"), python(*example), rounds=9
        )
    row("`import spheredec`", duration(package), f"{package / numba:.2f}×")
    row("The README's command, kernels cached", duration(warm), f"{warm / numba:.2f}×")
    row("The README's command, the first time", duration(cold), "")


def extra_memory(work):
    """The peak of what the call allocates, less its result. Kernels allocate nothing themselves."""
    work()
    sd._search.passes._idle_workspaces.cache_clear()
    tracemalloc.start()
    result = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{(peak - sum(getattr(each, 'nbytes', 0) for each in vars(result).values())) / 1e6:.1f} MB"


def growth():
    heading(
        "Growth, one thread", "Job", "Time for ten times as much", "Memory beyond input and output, before and after"
    )
    rng = np.random.default_rng(0)
    for n, count, noise in ((8, 100_000, 1), (24, 5000, 1), (64, 5000, 0.05), (512, 50, 0.01)):
        basis = rng.standard_normal((n, n)) + (n > 100) * 60 * np.eye(n)
        targets = rng.integers(-9, 9, (10 * count, n)) @ basis + noise * rng.standard_normal((10 * count, n))
        jobs = [partial(sd.closest, basis, each, workers=1) for each in (targets[:count], targets)]
        searches = [partial(sd.Lattice(basis).closest, each, workers=1) for each in (targets[:count], targets)]
        (few, many), _ = race(*searches)
        name = f"{count:,} targets{' near lattice points' * (noise < 1)}, dimension {n}"
        row(name, f"{many / few:.1f}×", ", ".join(map(extra_memory, jobs)))
    links = [Link(4, 4, 16, 20, count) for count in (100_000, 1_000_000)]
    detections = [partial(sd.mimo.detect, link.y, link.H, link.qam, workers=1) for link in links]
    simulate = partial(sd.mimo.simulate, sd.mimo.qam(16), 4, 4, 20, detectors=["ml"], errors=10**9, workers=1)
    simulations = [partial(simulate, max_vectors=link.count) for link in links]
    for name, jobs in (("Detecting", detections), ("Simulating", simulations)):
        (few, many), _ = race(*jobs, rounds=4)
        row(f"{name} 100,000 4×4 16-QAM vectors", f"{many / few:.1f}×", ", ".join(map(extra_memory, jobs)))


def reading():
    heading("Reading a million targets of dimension 8", "File", "spheredec", "`numpy.loadtxt`", "Time taken", "Answers")
    targets = np.random.default_rng(0).standard_normal((1_000_000, 8)) * 100
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "targets.txt")
        for name, form, delimiter in (
            ("CSV, 6 decimals", "%.6f", ","),
            ("CSV, integers", "%d", ","),
            ("`savetxt`'s default", "%.18e", None),
        ):
            np.savetxt(path, targets, form, delimiter or " ")
            (ours, theirs), (found, expected) = race(
                lambda: File(str(path)).array(),
                partial(np.loadtxt, path, int if form == "%d" else float, delimiter=delimiter),
                rounds=2,
            )
            same = agreement(int((found == expected).all(axis=1).sum()), len(targets))
            row(name, duration(ours), duration(theirs), f"{ours / theirs:.1f}×", same)


def main():
    start_up()
    growth()
    reading()
