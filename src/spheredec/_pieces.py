"""The one way that long experiments are cut up: seeded pieces, run anywhere, used in order.

A piece's random numbers depend on the seed and on the piece's key alone. Results are taken in the
order of the pieces, so every count is the same on any number of threads or machines.
"""

import collections
import concurrent.futures
import contextlib
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from spheredec._errors import InputError
from spheredec._team import cancellation, worker_count

Result = TypeVar("Result")

_CONNECT_SECONDS = 8


def generator(seed: int, *key: int) -> np.random.Generator:
    """Return the random numbers of the piece with this key."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


class _Cluster(concurrent.futures.Executor):
    """A Dask client as an executor. Dask's own leaves some futures waiting for ever once its scheduler is gone."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)

    def submit(self, fn: Any, /, *args: Any, **kwargs: Any) -> Any:
        return self._executor.submit(fn, *args, **kwargs)

    def check(self) -> None:
        if self._client.status != "running":
            raise concurrent.futures.CancelledError("the scheduler is gone")


class Runner:
    """Runs pieces on an executor, keeping only a few in flight."""

    def __init__(self, executor: concurrent.futures.Executor, width: int) -> None:
        self._executor, self._width = executor, width

    def _wait(self, future: concurrent.futures.Future[Result]) -> Result:
        while isinstance(self._executor, _Cluster) and not (concurrent.futures.wait([future], 1).done or future.done()):
            self._executor.check()
        return future.result()

    def results(self, pieces: Iterable[Callable[[], Result]]) -> Generator[Result, None, None]:
        """Yield each piece's result in order. Closing the iterator drops the pieces not yet begun."""
        pending: collections.deque[concurrent.futures.Future[Result]] = collections.deque()
        try:
            for piece in pieces:
                pending.append(self._executor.submit(piece))
                if len(pending) >= self._width:
                    yield self._wait(pending.popleft())
            while pending:
                yield self._wait(pending.popleft())
        finally:
            for future in pending:
                future.cancel()


@contextlib.contextmanager
def runner(workers: int | None, executor: Any = None) -> Iterator[Runner]:
    """Open a runner on local threads, or on the executor given."""
    width = worker_count(workers)
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise InputError(f"executor: expected a concurrent.futures executor, got {type(executor).__name__}")
        yield Runner(executor, 4 * width)
        return
    cancelled = threading.Event()
    pool = concurrent.futures.ThreadPoolExecutor(width, "spheredec", cancellation.set, (cancelled,))
    try:
        yield Runner(pool, 2 * width if width > 1 else 1)
    finally:
        cancelled.set()  # ends the searches still running, so that Ctrl-C need not wait for them
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def cluster(address: str) -> Iterator[tuple[concurrent.futures.Executor, int]]:
    """Connect to a Dask scheduler; give an executor on it and the number of its threads."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install spheredec with its 'dask' extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {str(error).splitlines()[0]}") from None
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting for one", stacklevel=1)
        try:
            yield _Cluster(client), max(1, threads)
        except Exception as error:
            lost = isinstance(error, concurrent.futures.CancelledError | ImportError) or client.status != "running"
            if not (lost or type(error).__module__.startswith("distributed")):
                raise
            cause = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")[:200]
            raise InputError(f"the cluster at {address} failed ({cause}); a run with --output resumes") from None
