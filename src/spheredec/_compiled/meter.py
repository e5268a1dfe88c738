"""How a running kernel stays in touch with Python: for Ctrl-C, timeouts and progress.

A kernel charges its work to a meter. Now and then that calls a Python function, which lets signal
handlers run. An exception from the call leaves the kernel as it would leave any function.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spheredec._compiled.arrays import Integers
from spheredec._compiled.jit import step

_CALLBACK, _NEXT_CALL, WORK = range(3)
_INTERVAL = 1 << 22  # a unit of work is a node in the lanes, a few nanoseconds


def new_meter(should_stop: Callable[[], bool]) -> Integers:
    """Return a meter for one thread. The caller must keep `should_stop` alive."""
    return np.array([id(should_stop), _INTERVAL, 0], np.int64)


@intrinsic
def _call_python(typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        answer = python.call_function_objargs(builder.inttoptr(values[0], python.pyobj), [])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
            python.gil_release(lock)
            context.call_conv.return_exc(builder)
        truth = python.object_istrue(answer)
        python.decref(answer)
        python.gil_release(lock)
        return builder.icmp_signed("!=", truth, truth.type(0))

    return types.boolean(types.int64), emit


@step
def must_stop(meter: Integers, work: int) -> bool:
    """Charge some work, and say whether the kernel should give up."""
    meter[WORK] += work
    if meter[WORK] < meter[_NEXT_CALL]:
        return False
    if _call_python(meter[_CALLBACK]):
        return True
    meter[_NEXT_CALL] = meter[WORK] + _INTERVAL
    return False
