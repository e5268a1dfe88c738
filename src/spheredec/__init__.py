"""The closest lattice point, exactly and fast.

>>> import spheredec as sd
>>> sd.closest([[2, 0], [1, 2]], [3.2, 2.9]).point
array([3, 2])
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from spheredec._errors import InputError, SearchWarning
from spheredec._lattice.functions import closest, nearest
from spheredec._lattice.lattice import Lattice
from spheredec._lattice.points import Points
from spheredec._lattice.quantizer import SecondMoment

if TYPE_CHECKING:
    from spheredec import gnss, mimo, paper

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "Lattice",
    "Points",
    "SearchWarning",
    "SecondMoment",
    "closest",
    "gnss",
    "mimo",
    "nearest",
    "paper",
]


def __getattr__(name: str) -> ModuleType:
    # The applications load on first use, so that importing the package stays quick.
    if name in ("gnss", "mimo", "paper"):
        return importlib.import_module(f"spheredec.{name}")
    raise AttributeError(f"module 'spheredec' has no attribute {name!r}")
