import os
import shutil
import subprocess
import sys

from oracles import ROOT

PROGRAM = """
from spheredec._compiled.clock import on_compile
from spheredec.outer import answer
on_compile.append(lambda: print("compiled", end=" "))
print(answer())
"""


def output(program, **environment):
    return subprocess.check_output(
        [sys.executable, "-B", "-c", program], env=os.environ | environment, text=True
    ).strip()


def test_the_cache_never_serves_stale_or_damaged_code(tmp_path):
    package = shutil.copytree(
        ROOT / "src" / "spheredec", tmp_path / "spheredec", ignore=shutil.ignore_patterns("__pycache__")
    )
    head = "from spheredec._compiled.jit import kernel, step\n"
    (package / "outer.py").write_text(
        f"{head}from spheredec.inner import part\n@kernel\ndef answer():\n    return part()\n"
    )
    places = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for value in (1, 2):
        (package / "inner.py").write_text(f"{head}@step\ndef part():\n    return {value}\n")
        assert [output(PROGRAM, **places) for _ in range(2)] == [f"compiled {value}", f"{value}"]
    for stored in (tmp_path / "cache").rglob("*.nbc"):
        stored.write_bytes(b"damaged")
    assert output(PROGRAM, **places) == "compiled 2"


def test_importing_loads_nothing_heavy():
    heavy = {"flint", "h5py", "matplotlib", "openpyxl", "distributed", "rich", "typer", "scipy.io", "spheredec.mimo"}
    assert heavy.isdisjoint(output("import sys, spheredec; print(*sys.modules)").split())
