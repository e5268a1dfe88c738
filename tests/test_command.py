import io
import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from oracles import ROOT, fplll_rows, gaussian, max_log, shared

import spheredec as sd
from spheredec._cli.main import run

PROGRAM = [sys.executable, "-m", "spheredec"]
needs_unix = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and devices")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("basis.csv").write_text("2,0\n1,2\n")
    Path("targets.csv").write_text("3.2,2.9\n-0.9,0.4\n")

    def command(line, status=0, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        assert run(shlex.split(line)) == status
        printed = capsys.readouterr()
        return printed.err if status == 2 else json.loads(printed.out) if "--json" in line else printed.out

    return command


@pytest.mark.parametrize("suffix", ["", "2", "4"])
def test_fplll_s_examples_on_standard_input(command, suffix):
    basis, target, expected = (
        shared(f"data/fplll/example_cvp_{part}{suffix}").read_bytes() for part in ("in_lattice", "in_target", "out")
    )
    assert command("closest", stdin=basis + target).encode() == expected


def test_fplll_s_shortest_vector(command):
    found = command(f"shortest {shared('data/fplll/example_svp_in')} --json")["point"]
    assert fplll_rows("example_svp_out")[0] in (found, [-each for each in found])


def test_closest(command):
    assert command("closest basis.csv targets.csv").splitlines() == [
        "coefficients  point  squared_distance  exact",
        "[1 1]         [3 2]  0.85              yes",
        "[0 0]         [0 0]  0.97              yes",
    ]
    assert command("closest basis.csv targets.csv --json --bounds -3 0,-1")["coefficients"] == [[0, -1], [0, -1]]
    assert command("closest basis.csv - --json -k 2", stdin=b"3.2\n2.9\n")["point"] == [[3, 2], [4, 4]]
    assert command("closest basis.csv - --json --columns", stdin=b"3 0 1\n2 0 2")["point"] == [[4, 2], [0, 0], [0, 2]]
    assert command("closest", stdin=f"[[2 0][0 2]][{10**40} 1.2]".encode()) == f"[{10**40} 2]\n"
    assert command("closest D2 targets.csv --json")["point"] == [[3, 3], [-1, 1]]


def test_info_shortest_and_reduce(command):
    assert command("info E8 --json") == {
        "dimension": 8,
        "volume": pytest.approx(1),
        "minimum": 2,
        "kissing_number": 240,
        "packing_density": pytest.approx(np.pi**4 / 384),
        "exact": True,
    }
    assert command("info - --gram --json", stdin=b"2 1\n1 2")["packing_density"] == pytest.approx(np.pi / 12**0.5)
    wide = command("info - --json", stdin=f"{10**400} 0\n0 {10**400}".encode())
    assert (wide["volume"], wide["minimum"], wide["packing_density"]) == (np.inf, 10**800, pytest.approx(np.pi / 4))
    reduced = command("reduce - --json", stdin=b"1 0\n5 2")
    assert reduced == {"reduced_basis": [[1, 0], [0, 2]], "transform": [[1, 0], [-5, 1]]}
    command("reduce basis.csv --output reduced.csv")
    assert command("shortest reduced.csv --json")["squared_distance"] == 4
    assert command("info - --json", stdin=command("reduce basis.csv").encode())["volume"] == 4


@pytest.mark.parametrize("basis", ["A2", "E6", "'$a_$.csv'"])
def test_plots(command, basis):
    Path("$a_$.csv").write_text("1,0\n0.3,900")
    command(f"info {basis} --plot picture.svg")
    assert ("Schmidt profile of E6" if basis == "E6" else f"basis of {basis.strip(chr(39))}") in Path(
        "picture.svg"
    ).read_text("utf-8")


def test_detect(command, rng):
    y, H, qam = gaussian(rng, 5, 3), gaussian(rng, 5, 3, 2), sd.mimo.qam(16)
    scipy.io.savemat("link.mat", {"y": y, "H": H})
    np.savez("link.npz", y=y[0][:, None], H=H[0])
    np.save("points.npy", qam.points)
    expected = max_log(y, H, [qam.points] * 2, 0.1)
    assert np.allclose(
        command("detect link.mat:y link.mat:H --constellation 16QAM --llr --noise-variance 0.1 --json")["llr"], expected
    )
    found = command("detect link.npz link.npz --constellation points.npy --json")
    assert np.array_equal(found["bits"], expected[0] > 0)
    assert list(map(complex, found["symbols"])) == qam.points[found["indices"]].tolist()


def test_gnss(command):
    Path("a.txt").write_text("1.4\n2.55")
    Path("Q.txt").write_text("0.5 0.49\n0.49 0.5")
    np.savez("both.npz", a=[1.4, 2.55], Q=np.loadtxt("Q.txt"), other=[1])
    assert command("gnss a.txt Q.txt --json")["integers"] == [[1, 2], [2, 3]]
    assert command("gnss both.npz") == command("gnss a.txt Q.txt")


def test_ber(command):
    line = "ber --streams 2 --receive 2 --constellation qpsk --snr -2:1:1.5 --detectors ml,zf --output run"
    rates = command(f"{line} --json")
    assert rates["snr_db"] == [-2, -0.5, 1]
    assert (
        rates["bit"]["errors"]
        == sd.mimo.simulate(sd.mimo.qam(4), 2, 2, [-2, -0.5, 1], detectors=["ml", "zf"]).bit.errors.tolist()
    )
    assert len(command(line).splitlines()) == 7


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("closest nothing.csv targets.csv", "nothing.csv: No such file"),
        ("closest . targets.csv", "spheredec: .: "),
        ("closest basis.csv", "holds one array"),
        ("closest", "standard input: is empty"),
        ("closest E8 targets.csv", "targets: expected shape"),
        ("closest basis.csv targets.csv --bounds a 1", "--bounds"),
        ("closest basis.csv targets.csv --bounds 2 1", "no value from 2 to 1"),
        ("closest basis.csv targets.csv -k 0", "k: expected"),
        ("closest basis.csv targets.csv --timeout nan", "timeout"),
        ("closest basis.csv targets.csv --output out.txt", "must end in"),
        ("closest basis.csv targets.csv --output no/out.csv", "cannot be written"),
        ("closest basis.csv targets.csv --output targets.csv", "also an input"),
        ("closest --wrong", "No such option"),
        ("info E9", "no lattice is called"),
        ("info A2 --plot a.jpg", "must end in"),
        ("detect targets.csv basis.csv --constellation 17foo", "neither a file nor a name"),
        ("detect targets.csv basis.csv --constellation bpsk --llr", "--noise-variance"),
        ("gnss basis.csv", "give the covariance"),
        ("ber --streams 1 --receive 1 --constellation bpsk --snr 0:2:24", "FIRST:LAST:STEP"),
        ("ber --streams 1 --receive 1 --constellation bpsk --snr 0:9:0", "FIRST:LAST:STEP"),
        ("paper --output basis.csv", "cannot be made a folder"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(command, line, message):
    error = command(line, 2)
    assert message in error
    assert error.count("\n") == 1


def test_a_timeout_prints_the_best_so_far_with_status_3(command, rng):
    np.savez("hard.npz", basis=rng.standard_normal((90, 90)), targets=9 * rng.standard_normal(90))
    assert command("closest hard.npz --timeout 0.1 --json", 3)["exact"] is False


@pytest.mark.parametrize("name", ["closest", "shortest", "info", "reduce", "detect", "gnss", "ber", "paper"])
def test_every_command_has_help_with_an_example(command, name):
    assert f"spheredec {name} " in command(f"{name} --help").partition("Example:")[2]
    assert name in command("")


def test_version(command):
    assert command("--version") == f"spheredec {sd.__version__}\n"


@needs_unix
def test_ctrl_c_gives_status_130(tmp_path, rng):
    np.savez(tmp_path / "hard.npz", basis=rng.standard_normal((90, 90)), targets=9 * rng.standard_normal(90))
    with subprocess.Popen([*PROGRAM, "closest", tmp_path / "hard.npz"], stderr=subprocess.PIPE, text=True) as process:
        assert any("set a timeout" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == ("spheredec: interrupted\n", 130)


@needs_unix
@pytest.mark.parametrize("closed_pipe", [True, False])
def test_a_closed_pipe_or_a_full_disk_gives_no_traceback(closed_pipe):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe, Path("/dev/full").open("w") as full:
        line = [*PROGRAM, "closest", ROOT / "examples" / "fplll.txt"]
        result = subprocess.run(line, stdout=pipe if closed_pipe else full, stderr=subprocess.PIPE, text=True)
    complaints = [line for line in result.stderr.splitlines() if "compiling" not in line]
    expected = (141, []) if closed_pipe else (2, ["spheredec: standard output: No space left on device"])
    assert (result.returncode, complaints) == expected
