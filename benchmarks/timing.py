"""What every benchmark shares: one thread for libraries, alternating runs, and Markdown tables."""

import os
import time

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


def race(*contestants, rounds=7):
    """Run the functions in turn, several times. Return each one's best time and last answer."""
    best, answers = [float("inf")] * len(contestants), [None] * len(contestants)
    for _ in range(rounds):
        for index, contestant in enumerate(contestants):
            start = time.perf_counter()
            answers[index] = contestant()
            best[index] = min(best[index], time.perf_counter() - start)
    return best, answers


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{float(f'{seconds / size:.3g}'):g} {unit}"
    return f"{seconds * 1e9:.0f} ns"


def ratio(value):
    return f"{value:,.0f}×" if value >= 10 else f"{value:.2g}×"


def heading(title, *columns):
    print(f"\n### {title}\n\n| " + " | ".join(columns) + " |\n|" + "---|" * len(columns), flush=True)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def agreement(same, total):
    return "same" if same == total else f"{total - same} of {total} differ"
