import csv
import json
import math
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracles import ROOT

from spheredec import InputError, Lattice, mimo
from spheredec._pieces import cluster
from spheredec._team import progress_listener

SMALL = {"constellation": mimo.qam(16), "streams": 2, "receive": 2, "snr_db": [10, 25], "errors": 400}


def counts(rates):
    return [rates.vectors.tolist(), *(each.errors.tolist() for each in (rates.bit, rates.symbol, rates.vector))]


def diversity_error_rate(snr, branches):
    """BPSK with maximal-ratio combining in Rayleigh fading."""
    miss = (1 - np.sqrt(snr / (1 + snr))) / 2
    return miss**branches * sum(math.comb(branches - 1 + k, k) * (1 - miss) ** k for k in range(branches))


def test_rates_match_the_closed_forms():
    snr_db, missed = np.array([0, 5, 10]), 0
    for streams, receive, detector in [(1, 1, "ml"), (1, 2, "ml"), (1, 2, "mmse"), (2, 2, "zf"), (2, 3, "zf")]:
        bit = mimo.simulate(mimo.pam(2), streams, receive, snr_db, detectors=[detector], errors=1000).bit
        expected = diversity_error_rate(10 ** (snr_db / 10) / streams, receive - streams + 1)
        missed += ((expected < bit.low) | (bit.high < expected)).sum()
        assert (np.abs(bit.rate - expected) < 0.8 * (bit.high - bit.low)).all()
        assert (bit.high < 1.2 * bit.low).all()
    assert missed <= 2  # of 15 intervals, each of which misses one time in twenty


def test_intervals_cover_the_truth_although_errors_come_together():
    link = {
        "constellation": mimo.qam(16),
        "streams": 3,
        "receive": 3,
        "snr_db": [17],
        "detectors": ["ml"],
        "errors": 10**9,
    }
    truth = mimo.simulate(**link, max_vectors=300_000, seed=999).bit.rate
    runs = [mimo.simulate(**link, max_vectors=500, seed=seed, workers=1).bit for seed in range(300)]
    assert 0.92 < np.mean([run.low < truth < run.high for run in runs]) < 0.99


def test_correlated_and_measured_channels():
    plain, tied = (mimo.simulate(**SMALL, correlation=value).bit for value in (0, 0.9))
    assert (plain.high < tied.low).all()
    bit = mimo.simulate(mimo.pam(2), 1, 1, [4], channels=[[[7j]], [[-7]]], errors=2000).bit  # no fading
    assert ((bit.low < math.erfc(10**0.2) / 2) & (bit.high > math.erfc(10**0.2) / 2)).all()


def test_a_point_without_errors_has_an_upper_limit(tmp_path):
    rates = mimo.simulate(mimo.pam(2), 1, 4, [60], max_vectors=1000, output=tmp_path)
    assert rates.vectors.tolist() == [[1000]] * 3
    assert np.allclose(rates.bit.high, 1 - 0.025 ** (1 / 1000))


def test_the_same_counts_on_any_threads():
    with ThreadPoolExecutor(3) as pool:
        runs = [
            counts(mimo.simulate(**SMALL, **where)) for where in ({"workers": 1}, {"workers": 2}, {"executor": pool})
        ]
    assert runs[0] == runs[1] == runs[2] != counts(mimo.simulate(**SMALL, seed=1))


def test_the_same_counts_on_dask_although_a_worker_is_killed():
    distributed = pytest.importorskip("distributed")
    link = SMALL | {"snr_db": [30], "errors": 3000, "detectors": ["ml"]}
    expected, moment, heard = counts(mimo.simulate(**link)), Lattice.named("D4").second_moment(20_000), []
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "threads_per_worker": 1,
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(n_workers=2, **options) as local,
        cluster(local.scheduler_address) as (executor, threads),
    ):

        def kill_one_midway(*progress):
            heard.append(progress)
            if len(heard) == 9:
                local.workers[0].process.process.kill()

        assert Lattice.named("D4").second_moment(20_000, executor=executor) == moment
        token = progress_listener.set(kill_one_midway)
        try:
            assert counts(mimo.simulate(**link, executor=executor, workers=threads)) == expected
        finally:
            progress_listener.reset(token)
    assert len(heard) > 12


def test_a_scheduler_that_goes_away_is_named():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=0, **options) as local:

        def run():
            with cluster(local.scheduler_address) as (executor, _):
                threading.Timer(0.5, local.close).start()
                mimo.simulate(**SMALL, executor=executor)

        with (
            pytest.warns(UserWarning, match="no workers yet"),
            pytest.raises(InputError, match=r"cluster at .* failed"),
        ):
            run()


def test_an_unreachable_scheduler_is_named():
    pytest.importorskip("distributed")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with (
            pytest.raises(InputError, match="cannot reach a Dask scheduler"),
            cluster(f"tcp://127.0.0.1:{deaf.getsockname()[1]}"),
        ):
            pass


@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
def test_a_killed_run_resumes_to_the_same_numbers(tmp_path, ending):
    link = {"streams": 4, "receive": 4, "snr_db": [12, 60], "detectors": ["ml"], "max_vectors": 3_000_000}
    expected = counts(mimo.simulate(mimo.qam(16), **link))
    options = (
        "ber --streams 4 --receive 4 --constellation 16qam --snr 12,60 --detectors ml --max-vectors 3000000 --workers 1"
    )
    with subprocess.Popen([sys.executable, "-m", "spheredec", *options.split(), "--output", tmp_path]) as process:
        record = tmp_path / "record.json"
        while process.poll() is None and not (record.exists() and json.loads(record.read_text())["results"]):
            time.sleep(0.02)
        process.send_signal(getattr(signal, ending))
    assert process.returncode in (0, -9 if ending == "SIGKILL" else 130)
    assert counts(mimo.simulate(mimo.qam(16), **link, output=tmp_path)) == expected


def test_outputs_and_a_folder_with_other_settings(tmp_path):
    rates = mimo.simulate(**SMALL, output=tmp_path)
    rows = list(csv.DictReader((tmp_path / "ber.csv").read_text().splitlines()))
    assert [float(row["bit_rate"]) for row in rows] == rates.bit.rate.ravel().tolist()
    before = {each.name: each.read_bytes() for each in tmp_path.iterdir()}
    assert before["ber.png"].startswith(b"\x89PNG")
    with pytest.raises(InputError, match=r"other settings \(seed\)"):
        mimo.simulate(**SMALL, seed=5, output=tmp_path)
    assert {each.name: each.read_bytes() for each in tmp_path.iterdir()} == before
    (tmp_path / "record.json").unlink()
    with pytest.raises(InputError, match="from something else"):
        mimo.simulate(**SMALL, output=tmp_path)


def test_a_stored_run_of_format_1_resumes(tmp_path):
    shutil.copy(ROOT / "tests" / "stored" / "ber-1.json", tmp_path / "record.json")
    stored = json.loads((tmp_path / "record.json").read_text())["results"]["ml 10.0"]
    rates = mimo.simulate(**SMALL, output=tmp_path)
    assert [rates.vectors[0, 0], rates.bit.errors[0, 0]] == stored[1:3]
    assert counts(rates) == counts(mimo.simulate(**SMALL))


@pytest.mark.parametrize("results", ['{"ml 10.0": [1, 2]}', '{"ml 10.0": "x"}', "3"])
def test_a_damaged_record_is_refused(tmp_path, results):
    stored = json.loads((ROOT / "tests" / "stored" / "ber-1.json").read_text())
    (tmp_path / "record.json").write_text(json.dumps(stored | {"results": json.loads(results)}))
    with pytest.raises(InputError, match="not a record"):
        mimo.simulate(**SMALL, output=tmp_path)
