"""The threads, the deadline and the progress of one call.

The calling thread does the work itself and starts helpers only once the job has proved long.
No thread outlives the call, so concurrent callers and forks need no care.
"""

import contextvars
import math
import numbers
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from spheredec._compiled.arrays import Integers
from spheredec._compiled.clock import now
from spheredec._compiled.meter import new_meter
from spheredec._compiled.processor import LANES
from spheredec._errors import TIMED_OUT, InputError, warn
from spheredec._inputs import whole_number

Task = Callable[[], None]

# Told (finished, total) as a batch advances, from any thread.
progress_listener: contextvars.ContextVar[Callable[[int, int], None] | None] = contextvars.ContextVar(
    "progress_listener", default=None
)

# Set on threads that run pieces of an experiment; once it fires, their searches are abandoned.
cancellation: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("cancellation", default=None)

_WORTH_A_THREAD = 3e-4  # seconds
_CHUNK_SECONDS = 1e-2
_FORECAST_AFTER = 1.0
_HOURS = 7200.0


def worker_count(workers: Any) -> int:
    """Check a `workers` argument; None stands for every core that this process may use."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(whole_number(workers, "workers"), 256)


def first_chunk(size: int) -> int:
    """Return how many items, each of `size` numbers, are worked on before anything is timed."""
    return max(1, min(64, 1024 // size)) * LANES


@dataclass(eq=False)
class _Job:
    tasks: Iterator[Task]
    nested: bool
    running: int = 0
    drained: bool = False


class Team:
    """Runs the tasks of one call. Use it as a context manager."""

    def __init__(self, workers: int | None = 1, timeout: float | None = None) -> None:
        if timeout is not None and not (isinstance(timeout, numbers.Real) and timeout >= 0):
            raise InputError(f"timeout: expected seconds, zero or more, got {timeout!r}")
        self.workers = worker_count(workers)
        self.items = 1
        # When the latest search began, and what estimates its seconds for one item.
        self.forecast: tuple[float, Callable[[], float]] | None = None
        self._start = now()
        self._deadline = math.inf if timeout is None else self._start + float(timeout)
        self._caller = threading.get_ident()
        self._advised = timeout is not None
        self._finished_items = 0
        self._failure: BaseException | None = None
        self._closed = False
        self._jobs: list[_Job] = []
        self._helpers: list[threading.Thread] = []
        self._callback: Callable[[], bool] = self._check_in  # meters hold its address
        self._meters: dict[int, Integers] = {}

    @cached_property
    def _changed(self) -> threading.Condition:
        return threading.Condition()  # made on the calling thread, before there are helpers

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        if self._helpers:
            with self._changed:
                self._changed.notify_all()
            for helper in self._helpers:
                if helper.is_alive():
                    helper.join()
        self._callback, self.forecast = bool, None  # no cycle keeps the call's arrays alive
        self._meters.clear()

    @property
    def stopped(self) -> bool:
        """Whether searches should give up: the time is over, or the call is failing."""
        return self._closed or now() >= self._deadline

    def meter(self) -> Integers:
        """Return the meter that kernels on this thread charge their work to."""
        thread = threading.get_ident()
        if thread not in self._meters:
            self._meters[thread] = new_meter(self._callback)
        return self._meters[thread]

    def report(self, exact: Any) -> None:
        """Warn if a timeout or a lack of precision left some of the `exact` flags false."""
        if np.count_nonzero(exact) < exact.size:
            self.report_count(exact.size - int(exact.sum()), exact.size)

    def report_count(self, doubtful: int, total: int) -> None:
        """Warn, as `report` does, given how many results are not exact."""
        if doubtful:
            cause = TIMED_OUT if self.stopped else "precision cannot settle the answer"
            warn(f"{cause}: {doubtful} of {total} results may not be the best (exact is false)")

    def in_chunks(self, count: int, work: Callable[[slice], None], size: int) -> None:
        """Call `work` on slices that cover `count` items; `size` is the numbers that an item takes.

        Slices start on multiples of the lane count, so an item has the same neighbours in its
        group for any number of workers.
        """
        self.items = count
        largest = max(1, min(4096, (1 << 17) // size) // LANES)
        groups = first_chunk(size) // LANES
        if count <= groups * LANES:
            if count:
                work(slice(0, count))
            return
        listener = progress_listener.get()

        def run(chunk: slice) -> None:
            nonlocal groups
            start = now()
            work(chunk)
            length = chunk.stop - chunk.start
            rate = length / LANES / max(now() - start, 1e-9)
            groups = max(1, min(largest, 4 * groups, int(rate * _CHUNK_SECONDS)))
            self._finished_items += length
            if listener:
                listener(self._finished_items, count)

        def chunks() -> Iterator[Task]:
            start = 0
            while start < count:
                # Slices shrink toward the end, so that the threads finish together.
                even_share = max((count - start) // (2 * self.workers - 1) // LANES, groups // 8) + 1
                chunk = slice(start, min(count, start + min(groups, even_share) * LANES))
                start = chunk.stop
                yield partial(run, chunk)

        self._finished_items = 0
        self.share(chunks())

    def share(self, tasks: Iterator[Task], *, nested: bool = False) -> None:
        """Run tasks on this thread and any idle ones. Only tasks that are not nested may share."""
        job = _Job(tasks, nested)
        with self._changed:
            self._jobs.append(job)
            self._changed.notify_all()
        try:
            self._work(lambda: job.drained and not job.running, nested_only=nested)
        finally:
            with self._changed:
                self._jobs.remove(job)
        if self._failure:
            raise self._failure

    def _work(self, finished: Callable[[], bool], *, nested_only: bool) -> None:
        while not self._closed:
            self._check_in()
            with self._changed:
                if finished():
                    return
                claimed = self._claim(nested_only=nested_only)
                if claimed is None:
                    if not finished():
                        self._changed.wait(0.1)
                    continue
            job, task = claimed
            try:
                task()
            except BaseException as error:
                self._failure, self._closed = self._failure or error, True
            finally:
                with self._changed:
                    job.running -= 1
                    self._changed.notify_all()

    def _claim(self, *, nested_only: bool) -> tuple[_Job, Task] | None:
        for job in reversed(self._jobs):
            if job.nested or not nested_only:
                task = next(job.tasks, None)
                if task is not None:
                    job.running += 1
                    return job, task
                job.drained = True
        return None

    def _check_in(self) -> bool:
        """Do the calling thread's chores, and say whether kernels should stop."""
        if threading.get_ident() == self._caller:
            if (cancelled := cancellation.get()) and cancelled.is_set():
                raise CancelledError
            elapsed = now() - self._start
            if elapsed > _WORTH_A_THREAD and any(not job.drained for job in self._jobs):
                self._start_helpers()
            if elapsed > _FORECAST_AFTER and not self._advised:
                self._advise(elapsed)
        return self.stopped

    def _start_helpers(self) -> None:
        while len(self._helpers) < self.workers - 1:
            work = partial(self._work, lambda: False, nested_only=False)
            self._helpers.append(threading.Thread(target=work, name="spheredec", daemon=True))
            self._helpers[-1].start()

    def _advise(self, elapsed: float) -> None:
        """Warn of hours to come, judging by the items done, or by the model of a search that goes on."""
        remaining = self.items - self._finished_items
        seconds = elapsed * remaining / self._finished_items if self._finished_items > 4 * LANES else 0.0
        if self.forecast and self.forecast[0] < now() - _FORECAST_AFTER:
            seconds = max(seconds, self.forecast[1]() * remaining / self.workers)
        if seconds > _HOURS:
            self._advised = True
            span = f"about {seconds / 3600:.0f} hours" if seconds < 3e7 else "years"
            warn(f"this search may take {span}; set a timeout to get the best found by then")
