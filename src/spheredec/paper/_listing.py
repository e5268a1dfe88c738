"""The paper's eight algorithms in one listing, as its figure has them.

Names are the paper's, and arrays count from 1. Each variant is compiled on its own, so the flags
are constants: lines of other algorithms vanish, and so do counting and tracing when they are off.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Floats, Integers
from spheredec._compiled.jit import kernel
from spheredec._compiled.lanes import keep_rolled
from spheredec._compiled.meter import must_stop

POLL = (1 << 16) - 1  # a mask on the count of turns through the main loop
WORK_OF_A_POLL = 1 << 21


class State(NamedTuple):
    """The listing's variables. Integers are held in float64, which spares their conversions."""

    E: Floats  # (n + 1, n + 1); this is F in the G-based algorithms
    vectors: Floats  # (5, n + 2): u, Δ, p, y and λ
    d: Integers
    best: Floats  # û


def new_state(n: int) -> State:
    """Return the variables for dimension n."""
    return State(np.zeros((n + 1, n + 1)), np.zeros((5, n + 2)), np.zeros(n + 1, np.int64), np.zeros(n + 1))


class Limits(NamedTuple):
    """The constellation's endpoints, the price of roundc, and when to give up."""

    u_min: float
    u_max: float
    roundc_flops: int
    most_nodes: int
    radius: float  # for Fincke–Pohst


# (G or H, r, limits, state, trace, meter) -> (flops, intops, nodes, finished)
Decoder = Callable[[Floats, Floats, Limits, State, Integers, Integers], tuple[int, int, int, bool]]


@functools.cache
def schnorr_euchner(algorithm: int, counting: bool, tracing: bool) -> Decoder:
    """Return one of algorithms 1 to 8."""
    finite, uses_h, new = algorithm % 2 == 0, algorithm in (3, 4, 7, 8), algorithm >= 5

    def listing(
        matrix: Floats, r: Floats, limits: Limits, state: State, trace: Integers, meter: Integers
    ) -> tuple[int, int, int, bool]:
        G = H = matrix
        E = F = state.E
        u, delta, p, y_, lam = state.vectors[0], state.vectors[1], state.vectors[2], state.vectors[3], state.vectors[4]
        d, u_min, u_max, n = state.d, limits.u_min, limits.u_max, len(r) - 1
        round_flops = limits.roundc_flops if finite else 1
        flops = intops = nodes = turns = 0

        C, i, y = np.inf, n + 1, 0.0
        lam[n + 1] = 0.0
        for j in range(1, n + 1):
            if new:
                d[j] = n
            if uses_h:
                total = r[j] * H[j, j]
                for k in range(j + 1, n + 1):
                    total += r[k] * H[k, j]
                E[n, j] = total
                flops += 2 * (n - j) + 1
            elif new:
                F[n, j] = 0.0
        if uses_h and not new:
            i = n
            u[n] = min(max(np.rint(E[n, n]), u_min), u_max) if finite else np.rint(E[n, n])
            y = (E[n, n] - u[n]) / H[n, n]
            delta[n] = 1.0 if y > 0 else -1.0
            lam[n] = y * y
            flops += round_flops + 4

        while True:  # LOOP
            while True:  # down the layers
                if i <= n:  # layer (i, u_i) passed its test, and is entered
                    if tracing and nodes < len(trace):
                        trace[nodes, 0], trace[nodes, 1] = i, u[i]
                    nodes += 1
                intops += 1
                if i != 1:
                    i -= 1
                    intops += 1
                    if uses_h and not new:
                        for j in range(1, i + 1):
                            E[i, j] = E[i + 1, j] - y * H[i + 1, j]
                        flops += 2 * i
                    if new:
                        for j in range(d[i], i, -1):
                            keep_rolled()  # a turn or two as a rule, too few to repay unrolling
                            if uses_h:
                                E[j - 1, i] = E[j, i] - y_[j] * H[j, i]
                            else:
                                F[j - 1, i] = F[j, i] + u[j] * G[j, i]
                        flops += 2 * (d[i] - i)
                    if uses_h:
                        centre = E[i, i]
                    elif new:
                        centre = p[i] = (r[i] - F[i, i]) / G[i, i]
                        flops += 2
                    else:
                        total = 0.0
                        for j in range(i + 1, n + 1):
                            total += u[j] * G[j, i]
                        centre = p[i] = (r[i] - total) / G[i, i]
                        flops += 2 * (n - i) + 1
                    u[i] = min(max(np.rint(centre), u_min), u_max) if finite else np.rint(centre)
                    y = (centre - u[i]) / H[i, i] if uses_h else (centre - u[i]) * G[i, i]
                    if uses_h and new:
                        y_[i] = y
                    delta[i] = 1.0 if y > 0 else -1.0
                    lam[i] = lam[i + 1] + y * y
                    flops += round_flops + 5
                else:
                    for j in range(1, n + 1):
                        state.best[j] = u[j]
                    C = lam[1]
                flops += 1
                if not lam[i] < C:
                    break
            m = i

            while True:  # up the layers
                intops += 1
                if i == n:
                    return (flops, intops, nodes, True) if counting else (0, 0, nodes, True)
                i += 1
                intops += 1
                y = np.inf
                for _ in range(2 if finite else 1):  # a second step, if the first leaves the constellation
                    u[i] += delta[i]
                    delta[i] = -delta[i] - (1.0 if delta[i] > 0 else -1.0)
                    intops += 3
                    if finite:
                        intops += 2 if u_min <= u[i] else 1
                    if not finite or u_min <= u[i] <= u_max:
                        y = (E[i, i] - u[i]) / H[i, i] if uses_h else (p[i] - u[i]) * G[i, i]
                        flops += 2
                        break
                if uses_h and new:
                    y_[i] = y
                lam[i] = lam[i + 1] + y * y
                flops += 3
                if not lam[i] >= C:
                    break

            if new:
                for j in range(m, i):
                    keep_rolled()
                    d[j] = i
                for j in range(m - 1, 0, -1):
                    keep_rolled()
                    intops += 1
                    if d[j] < i:
                        d[j] = i
                    else:
                        break

            turns += 1  # not in the paper: Ctrl-C, timeouts, and the cap on an experiment's nodes
            if turns & POLL == 0 and (nodes > limits.most_nodes or must_stop(meter, WORK_OF_A_POLL)):
                return (flops, intops, nodes, False) if counting else (0, 0, nodes, False)

    return kernel(listing)
