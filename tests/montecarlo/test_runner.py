"""The study runner: whatever befalls a run, it ends with each replicate once, and the same results."""

import errno
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import own_study
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from own_study import AGES, CatchCurve, study

import jaxassess as ja
from jaxassess.formats.stored.folder import locked
from jaxassess.montecarlo import runner
from jaxassess.montecarlo.trials import groups_of, simulated
from jaxassess.montecarlo.workers import Block, Workers, connected

REPLICATES = 3000


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return ja.run_study(study(), replicates=REPLICATES, out=tmp_path_factory.mktemp("study"))


@pytest.fixture
def folder(undisturbed, tmp_path):
    return Path(shutil.copytree(undisturbed._folder, tmp_path / "copy"))


def assert_same(result, undisturbed):
    table, expected = result.table(), undisturbed.table()
    assert_array_equal(table["replicate"], np.tile(np.arange(REPLICATES), 2))
    pd.testing.assert_frame_equal(table, expected, rtol=1e-9)
    pd.testing.assert_frame_equal(result.summary, undisturbed.summary, rtol=1e-7)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def test_the_fits_and_their_summary_are_those_of_linear_regression(undisturbed):
    table, summary = undisturbed.table(), undisturbed.summary.set_index(["sd", "measure"])
    for group, sd in zip(groups_of(study(), 0), (0.1, 0.3), strict=True):
        data, _ = simulated(group.sources(), range(REPLICATES))
        slopes = -np.polyfit(AGES, np.log(data["catch"]).T, 1)[0]
        assert_allclose(table.query("sd == @sd")["estimate:z"], slopes, rtol=1e-7)
        spread = summary.loc[sd, "sd_pct"]
        assert abs(spread["value"] - 100 * sd / np.sqrt(12 * AGES.var()) / 0.6) < 4 * spread["mcse"]


def test_scenarios_share_their_draws(undisturbed):
    errors = undisturbed.table().pivot(index="replicate", columns="sd", values="estimate:z") - 0.6
    assert_allclose(errors[0.3], 3 * errors[0.1], atol=1e-7)


@given(st.integers(0, 900), st.integers(1, 600))
def test_simulated_data_are_identical_however_they_are_cut(first, count):
    sources = groups_of(study(), 7)[0].sources()
    whole, part = (simulated(sources, numbers)[0] for numbers in (range(1500), range(first, first + count)))
    assert_array_equal(whole["catch"][first : first + count], part["catch"])


def test_a_study_killed_mid_run_resumes(undisturbed, tmp_path):
    with subprocess.Popen([sys.executable, own_study.__file__, tmp_path, str(REPLICATES), "1"]) as process:
        while len(list(tmp_path.glob("fits/*.parquet"))) < 2 and process.poll() is None:
            time.sleep(0.02)
        with pytest.raises(ja.InputError, match="in use"):
            ja.run_study(study(), replicates=REPLICATES, out=tmp_path)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    with pytest.raises(ja.InputError, match="cut short"):
        ja.load(tmp_path)
    resumed = ja.run_study(study(), replicates=REPLICATES, out=tmp_path)
    assert 0 < resumed.reused < resumed.fits
    assert_same(resumed, undisturbed)


@pytest.mark.slow
def test_a_cluster_keeps_the_fields_of_classes_defined_in_a_script(tmp_path):
    script = Path(own_study.__file__).with_name("script_study.py")
    done = subprocess.run([sys.executable, script, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    here, there = json.loads(done.stdout)
    assert here == pytest.approx(2.5 + 5, abs=0.02)  # the mean of the scenarios, and the setting
    assert there == pytest.approx(here, rel=1e-9)


def test_a_cluster_that_loses_a_worker_gives_the_same_results(undisturbed, tmp_path, monkeypatch, on_host):
    monkeypatch.setenv("PYTHONPATH", str(Path(own_study.__file__).parent), prepend=os.pathsep)
    on_host(runner, "_MOST_FITS_A_BLOCK", 200)
    with connected(2, None) as client:
        processes, told = set(client.run(os.getpid).values()), []

        def kill_one(fits):
            told.append(fits)
            if len(told) == 5:
                os.kill(min(processes), signal.SIGKILL)

        result = ja.run_study(study(), replicates=REPLICATES, out=tmp_path, client=client, progress=kill_one)
    assert (len(processes), sum(told), len(told) > 10) == (2, result.fits, True)
    assert_same(result, undisturbed)


def test_several_devices_and_one_thread_give_the_same_results(undisturbed, tmp_path):
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=3"
    ran = subprocess.run(
        [sys.executable, own_study.__file__, tmp_path, str(REPLICATES)],
        env=os.environ | {"XLA_FLAGS": flags, "JAXASSESS_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert ran.stdout.split() == ["3"], ran.stderr
    assert_same(ja.load(tmp_path), undisturbed)


def test_a_full_disk_keeps_the_fits_so_far(undisturbed, tmp_path, monkeypatch):
    room = iter(range(3, -100, -1))

    def fsync(_):
        if next(room) <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(ja.InputError, match="No space left.*Make room"):
        patch.setattr(os, "fsync", fsync)
        ja.run_study(study(), replicates=REPLICATES, out=tmp_path)
    resumed = ja.run_study(study(), replicates=REPLICATES, out=tmp_path)
    assert resumed.reused > 0
    assert_same(resumed, undisturbed)


def test_more_replicates_extend_a_study_and_fewer_lose_none(undisturbed, tmp_path):
    ja.run_study(study(), replicates=100, out=tmp_path)
    longer = ja.run_study(study(), replicates=REPLICATES, out=tmp_path)
    assert longer.reused == 200
    assert_same(longer, undisturbed)
    shorter = ja.run_study(study(), replicates=50, out=tmp_path)
    assert (shorter.reused, shorter.fits, len(shorter.table())) == (100, 100, 2 * REPLICATES)


@pytest.mark.parametrize(
    ("changes", "seed", "differs"),
    [
        ({}, 1, "seed"),
        ({"scenarios": {"sd": [0.1, 0.4]}}, 0, "scenarios"),
        ({"operating_model": lambda scenario: own_study.Cohort(np.array(0.2))}, 0, "operating models"),
        ({"estimators": {"curve": CatchCurve(max_iterations=3)}}, 0, "estimators"),
    ],
)
def test_a_folder_that_holds_another_study_is_left_alone(folder, changes, seed, differs):
    before = contents(folder)
    with pytest.raises(ja.InputError, match=f"differs in its {differs}"):
        ja.run_study(study(**changes), seed=seed, out=folder)
    assert contents(folder) == before


def test_a_folder_in_use_is_not_even_overwritten(folder):
    with locked(folder), pytest.raises(ja.InputError, match="in use"):
        ja.run_study(study(), out=folder, overwrite=True)


def test_a_damaged_part_is_named_and_can_be_fitted_again(undisturbed, folder):
    part = max(folder.glob("fits/*.parquet"))
    part.write_bytes(part.read_bytes()[:-50])
    with pytest.raises(ja.InputError, match=f"{part.name} is damaged"):
        ja.run_study(study(), replicates=REPLICATES, out=folder)
    part.unlink()
    assert_same(ja.run_study(study(), replicates=REPLICATES, out=folder), undisturbed)


def test_one_replicate_can_be_replayed_alone(undisturbed):
    fits, truth = ja.replay(study(), 2718, only={"sd": 0.3})
    stored = undisturbed.table().query("sd == 0.3 and replicate == 2718").iloc[0]
    assert_allclose(
        [fits["curve"].params["z"], fits["curve"].se["z"], truth["z"]],
        stored[["estimate:z", "se:z", "truth:z"]].astype(float),
        rtol=1e-6,
    )


def test_a_study_in_which_every_fit_fails_counts_them_and_invents_no_number(tmp_path):
    hopeless = study(scenarios={"sd": [0.3, 1e9]}, estimators={"curve": CatchCurve(max_iterations=1)})
    result = ja.run_study(hopeless, replicates=20, out=tmp_path)
    assert result.status_counts == {"iteration_limit": 20, "non_finite": 20}
    counts = result.summary.query("quantity == 'replicates'").set_index(["sd", "measure"])["value"]
    assert (counts[0.3, "iteration_limit"], counts[1e9, "non_finite"]) == (20, 20)
    measured = result.summary.query("quantity == 'z'")
    assert (len(measured), measured["value"].isna().all(), measured["n"].sum()) == (10, True, 0)
    assert (tmp_path / "report.html").exists()


def test_each_scenario_stops_when_its_monte_carlo_error_is_small_enough():
    result = ja.run_study(study(), replicates=REPLICATES, until=("z", "bias_pct", 0.15))
    bias = result.summary.query("measure == 'bias_pct'")
    needed = (100 * bias["sd"] / np.sqrt(12 * AGES.var()) / 0.6 / 0.15) ** 2
    assert (bias["mcse"] <= 0.15).all()
    assert (bias["n"] < 1.6 * needed).all()
    assert "missed" in ja.run_study(study(), replicates=40, until=("z", "bias_pct", 0.15)).findings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenarios": [{"sd": 0.1}, {"sd": 0.1}]}, "two scenarios are the same"),
        ({"scenarios": [{"sd": 0.1}, {"sd": 0.2, "m": 1}]}, "other keys than the first"),
        ({"scenarios": {"sd": [0.1], "n": [1]}}, "names a column of the results"),
        ({"quantities": ["ssb"]}, "no true ssb"),
        ({"measures": ["bias"]}, "bias_pct"),
        ({"estimators": {"curve": CatchCurve}}, "Give a model"),
    ],
)
def test_a_faulty_study_is_refused(changes, message):
    with pytest.raises(ja.InputError, match=message):
        ja.run_study(study(**changes), replicates=4)


def test_a_lost_scheduler_ends_in_one_message_and_the_study_resumes(undisturbed, tmp_path, on_host):
    from distributed import Client, LocalCluster

    on_host(runner, "_MOST_FITS_A_BLOCK", 200)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    cluster, told = LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local), []

    def lose_it(fits):
        told.append(fits)
        if len(told) == 3:
            cluster.close()

    with (
        Client(cluster.scheduler_address, timeout=2) as client,
        pytest.raises(ja.InputError, match="scheduler was lost.*same command"),
    ):
        ja.run_study(study(), replicates=REPLICATES, out=tmp_path, client=client, progress=lose_it)
    resumed = ja.run_study(study(), replicates=REPLICATES, out=tmp_path)
    assert 0 < resumed.reused < resumed.fits
    assert_same(resumed, undisturbed)


def test_each_local_worker_gets_its_own_gpu(monkeypatch):
    monkeypatch.setattr("jax.default_backend", lambda: "gpu")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    with connected(2, None) as client:
        assert sorted(client.run(os.getenv, "CUDA_VISIBLE_DEVICES").values()) == ["3", "5"]


def test_quick_blocks_are_fitted_two_at_a_time_and_come_back_in_order(monkeypatch):
    monkeypatch.setenv("JAXASSESS_THREADS", "2")
    pair = threading.Barrier(2, timeout=30)

    def job(numbers):
        if 0 < numbers.start < 15_000:  # neither of these two can end alone
            pair.wait()
        return numbers

    ends = [0, 5000, 10_000, 15_000, 15_010]
    blocks = [Block(0, range(*span)) for span in itertools.pairwise(ends)]
    assert [(block, done) for block, (done, _) in Workers([job]).fit(iter(blocks))] == [
        (block, block.numbers) for block in blocks
    ]
