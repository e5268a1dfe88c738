"""Run a reader in a process of its own: SciPy's and HDF5's compiled readers can crash or spin on a damaged file."""

import faulthandler
import importlib
import multiprocessing
import signal
from collections.abc import Callable
from functools import partial
from typing import Any

from spheredec._errors import InputError
from spheredec._files.text import Contents

_PATIENCE = 60  # seconds; the largest file allowed takes a few


def _answer(reader: Callable[[], Contents], name: str | None, pipe: Any) -> None:
    faulthandler.disable()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    try:
        pipe.send(list(reader()) if name is None else reader()[name]())
    except (InputError, MemoryError) as error:
        pipe.send(error)
    except Exception as error:
        pipe.send(ValueError(str(error)))


def _ask(reader: Callable[[], Contents], name: str | None) -> Any:
    """Return the array with this name, or with none the names."""
    ours, theirs = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.Process(target=_answer, args=(reader, name, theirs), daemon=True)
    child.start()
    theirs.close()
    try:
        answer = ours.recv() if ours.poll(_PATIENCE) else ValueError("its reader did not finish")
    except EOFError:
        answer = ValueError("its reader crashed")
    finally:
        child.kill()
        child.join()
        ours.close()
    if isinstance(answer, Exception):
        raise answer
    return answer


def isolated(library: str, reader: Callable[[], Contents]) -> Contents:
    """Return what `reader()` would, which uses this library."""
    importlib.import_module(library)  # once, for all forked children
    return {name: partial(_ask, reader, name) for name in _ask(reader, None)}
