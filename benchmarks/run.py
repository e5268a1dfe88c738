"""Print the tables of docs/performance.md: all of them, or those of the parts named.

    python benchmarks/run.py [lattices] [detection] [ambiguities] [resources]

`lattices` needs only fpylll, from the `test` extra. benchmarks/setup.sh installs the other rivals.
"""

import importlib
import sys

import timing  # noqa: F401 (first: it limits the threads)

PARTS = ("lattices", "detection", "ambiguities", "resources")

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    for part in sys.argv[1:] or PARTS:
        try:
            importlib.import_module(part).main()
        except (ModuleNotFoundError, FileNotFoundError) as error:
            print(f"\n{part}: a rival is missing ({error}); run benchmarks/setup.sh")
