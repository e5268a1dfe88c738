"""Which vector instructions the kernels may use, and how many lanes they work on."""

import os

from llvmlite import binding
from numba.core import config


def _features() -> set[str]:
    listed = getattr(config, "CPU_FEATURES", None)
    if listed is None:
        try:
            listed = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot read every processor
            listed = ""
    return set(listed.split(","))


def _lane_count(features: set[str]) -> int:
    forced = os.environ.get("SPHEREDEC_LANES", "")
    if forced in ("4", "8", "16"):
        return int(forced)
    if forced:
        raise ValueError(f"SPHEREDEC_LANES is {forced!r}: set it to 4, 8 or 16, or unset it")
    return 16 if "+avx512f" in features else 8 if "+avx2" in features else 4


_FEATURES = _features()
LANES = _lane_count(_FEATURES)
USE_AVX512 = LANES == 16 and "+avx512f" in _FEATURES
USE_AVX2 = LANES == 8 and "+avx2" in _FEATURES
CHECK_BOUNDS = bool(getattr(config, "BOUNDSCHECK", False))
