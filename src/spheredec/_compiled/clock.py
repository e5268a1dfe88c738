"""A clock that stands still while kernels compile, so that a first call does not time out on that."""

import time
from collections.abc import Callable
from typing import Any

from numba.core import event

# Called whenever a kernel has to be compiled instead of being loaded from the disk.
on_compile: list[Callable[[], None]] = []


class _CompileTime(event.Listener):
    """Sums the time spent on our kernels. Numba compiles under one lock, so events nest."""

    def __init__(self) -> None:
        self._depth = 0
        self.state: tuple[float, float | None] = (0.0, None)  # seconds so far, and when it resumed

    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith("spheredec"):
            self._depth += 1
            if self._depth == 1:
                self.state = (self.state[0], time.perf_counter())
                for notify in on_compile:
                    notify()

    def on_end(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith("spheredec"):
            self._depth -= 1
            if self._depth == 0:
                self.state = (time.perf_counter() - now(), None)


_COMPILE_TIME = _CompileTime()
event.register("numba:compile", _COMPILE_TIME)


def now() -> float:
    """Return seconds from an arbitrary start, leaving out compilation."""
    spent, paused_at = _COMPILE_TIME.state
    return (paused_at or time.perf_counter()) - spent
