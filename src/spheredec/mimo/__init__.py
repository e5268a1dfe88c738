"""Exact maximum-likelihood detection and soft output for `y = H @ x + noise`, and its relatives."""

from spheredec.mimo._applications import Precoding, detect_users, estimate_sequence, modulo, precode
from spheredec.mimo._constellation import Constellation, pam, psk, qam
from spheredec.mimo._detect import Detection, detect
from spheredec.mimo._llr import llr
from spheredec.mimo._simulation import ErrorRates, Rates, simulate

__all__ = [
    "Constellation",
    "Detection",
    "ErrorRates",
    "Precoding",
    "Rates",
    "detect",
    "detect_users",
    "estimate_sequence",
    "llr",
    "modulo",
    "pam",
    "precode",
    "psk",
    "qam",
    "simulate",
]
