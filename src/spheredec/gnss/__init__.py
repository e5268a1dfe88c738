"""Integer least squares for carrier-phase ambiguities."""

from spheredec.gnss._resolve import Fix, resolve

__all__ = ["Fix", "resolve"]
