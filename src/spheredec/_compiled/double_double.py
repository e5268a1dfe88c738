"""Arithmetic on unevaluated sums of two doubles, `high + low`, good to about 31 digits.

Every step works on numbers and on vectors of lanes alike.
"""

from typing import Any

from spheredec._compiled.jit import step
from spheredec._compiled.lanes import fused_multiply_add, multiply_add

Pair = tuple[Any, Any]


@step
def exact_sum(a: Any, b: Any) -> Pair:
    """Return a + b rounded, and what the rounding lost (Knuth's two-sum)."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


@step
def add_product(total: Pair, a: Pair, b: Pair) -> Pair:
    """Return total + a·b. Pass the last sum of a series through `exact_sum` to normalise it."""
    product = a[0] * b[0]
    lost = fused_multiply_add(a[0], b[0], -product)
    lost = multiply_add(a[0], b[1], multiply_add(a[1], b[0], lost))
    high, carried = exact_sum(total[0], product)
    return high, total[1] + (carried + lost)


@step
def quotient(a: Pair, b: Pair) -> Pair:
    """Return a / b for plain numbers."""
    first = a[0] / b[0]
    high, low = add_product(a, (-first, 0.0), b)
    return exact_sum(first, (high + low) / b[0])
