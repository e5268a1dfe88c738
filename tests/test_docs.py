"""Every code block of the docs runs, and so does every example. `.ci/run` runs the README's `sh` blocks."""

import contextlib
import doctest
import inspect
import os
import re
import runpy
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from oracles import ROOT

import spheredec as sd

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@each_page
def test_every_block_is_of_a_kind_that_runs_and_every_link_leads_somewhere(page):
    text = page.read_text("utf-8")
    assert set(re.findall(r"^```(.*)", text, re.MULTILINE)[::2]) <= {
        "pycon",
        "console",
        *["sh"] * (page.name == "README.md"),
    }
    assert [link for link in re.findall(r"\]\((?!http)([^)#]+)", text) if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "pycon")], ids=lambda page: page.name)
def test_python_blocks(page):
    test = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0


def stop(process):
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@pytest.mark.skipif(sys.platform == "win32", reason="uses a Unix shell")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "console")], ids=lambda page: page.name)
def test_console_blocks(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        session = "".join(blocks(page, "console")).replace("8786", str(probe.getsockname()[1]))
    shell = {
        "shell": True,
        "cwd": tmp_path,
        "env": os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"},
    }
    with contextlib.ExitStack() as servers:
        for line, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", session, re.MULTILINE):
            if line.endswith("&"):
                servers.callback(stop, subprocess.Popen(line[:-1], start_new_session=True, **shell))
                continue
            result = subprocess.run(line, capture_output=True, text=True, timeout=500, **shell)
            assert result.returncode == 0, result.stderr
            assert doctest.OutputChecker().check_output(shown, result.stdout, doctest.ELLIPSIS), result.stdout


def figures(name, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    printed = capsys.readouterr().out
    return printed, [float(each) for each in re.findall(r"(?<= )\d+(?:\.\d+)?", printed)]


def test_the_precoding_example_saves_power(capsys):
    printed, [saved] = figures("precoding", capsys)
    assert saved > 5
    assert printed.endswith("True\n")


def test_the_sequence_example_makes_no_error(capsys):
    assert figures("sequence", capsys)[1] == [0]


def test_the_cdma_example_beats_matched_filters(capsys):
    matched, joint = figures("cdma", capsys)[1]
    assert joint < matched / 10


def test_the_quantization_example_gains_with_the_dimension(capsys):
    gains = figures("quantization", capsys)[1][2::3]
    assert gains == pytest.approx([0.17, 0.37, 0.65, 0.86, 1.03], abs=0.05)


def test_the_error_rate_example_favours_maximum_likelihood(capsys):
    best, *linear = figures("error_rates", capsys)[1][::3]
    assert best < min(linear)


def test_the_sionna_example_beats_the_linear_detector(capsys):
    pytest.importorskip("sionna.phy")
    linear, exact = figures("sionna_ldpc", capsys)[1][::2]
    assert exact < linear


def test_every_public_name_has_a_docstring_with_an_example():
    public = [getattr(module, name) for module in (sd, sd.mimo, sd.gnss, sd.paper) for name in module.__all__]
    members = [getattr(each, name) for each in public if inspect.isclass(each) for name in vars(each) if name[0] != "_"]
    assert [each for each in public + members if not inspect.ismodule(each) and ">>>" not in (each.__doc__ or "")] == []
