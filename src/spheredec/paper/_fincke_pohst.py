"""Fincke–Pohst enumeration, with the old projection or the paper's lazy one.

Every layer within a fixed radius is visited, in increasing order of u_i over the range that the
paper's section II derives, and the closest point met is kept.
"""

import functools

import numpy as np

from spheredec._compiled.arrays import Floats, Integers
from spheredec._compiled.jit import kernel
from spheredec._compiled.lanes import keep_rolled
from spheredec._compiled.meter import must_stop
from spheredec.paper._listing import POLL, WORK_OF_A_POLL, Decoder, Limits, State


@functools.cache
def enumeration(uses_h: bool, lazy: bool, finite: bool, tracing: bool) -> Decoder:
    """Return one variant. It leaves NaN in û if the sphere is empty."""

    def listing(
        matrix: Floats, r: Floats, limits: Limits, state: State, trace: Integers, meter: Integers
    ) -> tuple[int, int, int, bool]:
        G = H = matrix
        E = F = state.E
        u, last, p, y, lam = state.vectors[0], state.vectors[1], state.vectors[2], state.vectors[3], state.vectors[4]
        d, C, n = state.d, limits.radius * limits.radius, len(r) - 1
        flops = intops = nodes = 0

        least, state.best[1], lam[n + 1] = np.inf, np.nan, 0.0
        for j in range(1, n + 1):
            d[j], total = n, 0.0
            if uses_h:
                for k in range(j, n + 1):
                    total += r[k] * H[k, j]
                flops += 2 * (n - j) + 1
            E[n, j] = total

        i, descending = n, True
        while True:
            if descending:
                if lazy:
                    for j in range(d[i], i, -1):
                        keep_rolled()
                        if uses_h:
                            E[j - 1, i] = E[j, i] - y[j] * H[j, i]
                        else:
                            F[j - 1, i] = F[j, i] + u[j] * G[j, i]
                    flops += 2 * (d[i] - i)
                    # Column i is now current, and what was stale in it is stale in the next one too.
                    d[i - 1], d[i] = max(d[i - 1], d[i]), min(i + 1, n)
                    intops += 1
                elif uses_h and i < n:
                    for j in range(1, i + 1):
                        E[i, j] = E[i + 1, j] - y[i + 1] * H[i + 1, j]
                    flops += 2 * i
                if uses_h:
                    p[i] = E[i, i]
                elif lazy:
                    p[i] = (r[i] - F[i, i]) / G[i, i]
                    flops += 2
                else:
                    total = 0.0
                    for j in range(i + 1, n + 1):
                        total += u[j] * G[j, i]
                    p[i] = (r[i] - total) / G[i, i]
                    flops += 2 * (n - i) + 1
                room = np.sqrt(max(C - lam[i + 1], 0.0))
                reach = room * H[i, i] if uses_h else room / G[i, i]
                u[i], last[i] = np.ceil(p[i] - reach), np.floor(p[i] + reach)
                flops += 7
                if finite:
                    u[i], last[i] = max(u[i], limits.u_min), min(last[i], limits.u_max)
                    intops += 2
            else:
                u[i] += 1
                intops += 1

            intops += 2
            if u[i] > last[i]:
                if i == n:
                    return flops, intops, nodes, True
                i, descending = i + 1, False
                intops += 1
                continue
            y[i] = (p[i] - u[i]) / H[i, i] if uses_h else (p[i] - u[i]) * G[i, i]
            lam[i] = lam[i + 1] + y[i] * y[i]
            flops += 4
            if tracing and nodes < len(trace):
                trace[nodes, 0], trace[nodes, 1] = i, u[i]
            nodes += 1
            descending = i != 1
            if descending:
                i -= 1
                intops += 1
            else:
                flops += 1
                if lam[1] < least:
                    least = lam[1]
                    for j in range(1, n + 1):
                        state.best[j] = u[j]
            if nodes & POLL == 0 and must_stop(meter, WORK_OF_A_POLL):
                return flops, intops, nodes, False

    return kernel(listing)
