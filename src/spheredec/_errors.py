"""The package's exception and warning."""

import sys
import warnings
from types import FrameType

TIMED_OUT = "the timeout ended the search"  # how every such warning begins


class InputError(ValueError):
    """Input that cannot be used. The message names the argument and the cause.

    >>> sd.Lattice([[1, 2], [2, 4]])
    Traceback (most recent call last):
    spheredec.InputError: basis: rows are linearly dependent (rank 1, 2 rows)
    """

    __module__ = "spheredec"


class SearchWarning(RuntimeWarning):
    """A search timed out, could not prove its answer, or is expected to take hours.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sd.SearchWarning)  # raise instead of warning
    ...     found = sd.closest([[2.0]], [2.9], timeout=60)
    """

    __module__ = "spheredec"


def warn(message: str) -> None:
    """Issue a `SearchWarning` that points at the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("spheredec."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SearchWarning, stacklevel=level)
