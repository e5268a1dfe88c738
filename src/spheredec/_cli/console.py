"""What goes to standard error: notices, warnings and progress."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

from spheredec._team import progress_listener

_QUIET_SECONDS = 1.0
_LOG_SECONDS = 10.0  # between lines, where there is no terminal to redraw


def say(message: object) -> None:
    """Write one line."""
    with contextlib.suppress(OSError):
        print("spheredec:", " ".join(str(message).splitlines()), file=sys.stderr, flush=True)


class _Progress:
    def __init__(self, label: str) -> None:
        self._label, self._start = label, time.monotonic()
        self._state: tuple[int, int | None] = (0, None)
        self.ended = threading.Event()

    def update(self, finished: int, total: int) -> None:
        self._state = finished, total

    def show(self) -> None:
        if not self.ended.wait(_QUIET_SECONDS):
            (self._draw if sys.stderr.isatty() else self._log)()

    def _log(self) -> None:
        delay = _QUIET_SECONDS
        while not self.ended.wait(delay):
            finished, total = self._state
            if total:
                say(f"{self._label}: {finished / total:.0%} after {time.monotonic() - self._start:.0f} s")
                delay = _LOG_SECONDS

    def _draw(self) -> None:
        from rich import progress
        from rich.console import Console

        columns = self._label, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
        with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(self._label, total=None)
            while not self.ended.wait(0.1):
                bar.update(task, completed=self._state[0], total=self._state[1])


@contextlib.contextmanager
def progress_shown(label: str) -> Iterator[None]:
    """Show the progress of the work inside, once it has proved long."""
    progress = _Progress(label)
    thread = threading.Thread(target=progress.show, daemon=True)
    token = progress_listener.set(progress.update)
    thread.start()
    try:
        yield
    finally:
        progress_listener.reset(token)
        progress.ended.set()
        thread.join()
