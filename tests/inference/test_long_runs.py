"""Checkpoints, stored posteriors and executors."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from epikit.inference import (
    ConvergenceWarning,
    Posterior,
    Prior,
    Uniform,
    pmcmc,
    tempered_smc,
)
from epikit.inference.sample import _checkpoint, _pmcmc, _scouts, once_a_build

pytestmark = pytest.mark.filterwarnings("ignore::epikit.inference.ConvergenceWarning")
STORED = Path(__file__).parent / "stored"
SETUP = """
import pandas as pd
from epikit import Cases, Flow, Model
from epikit.inference import *
model = Model(
    compartments="S I R",
    parameters="beta gamma N I0",
    flows=[Flow("S", "I", "beta * S * I / N", "infection"), Flow("I", "R", "gamma * I")],
    initial={"S": "N - I0", "I": "I0"},
)
counts = pd.Series([9, 14, 12, 30, 28, 45, 70, 75], pd.date_range("2020-01-02", periods=8))
likelihood = ParticleLikelihood(
    model, Observation("infection"), Cases.from_daily(counts), start="2020-01-01",
    fixed={"N": 5000, "I0": 20}, particles=32, check_step=False,
)
prior = Prior({"beta": Uniform(0, 2), "gamma": Uniform(0, 1)})
"""
SHORT = {"seed": 1, "warmup": 100, "iterations": 50, "chains": 2}
LONG = {"seed": 1, "warmup": 2000, "iterations": 30_000, "chains": 2, "tune_particles": True}


def problem(old="", new=""):
    names = {}
    exec(SETUP.replace(old, new), names)
    return names["likelihood"], names["prior"]


@pytest.fixture(scope="module")
def unbroken():
    return pmcmc(*problem(), **LONG)


def completed(path):
    with np.load(path) as stored:
        return stored["z"].shape[1] - 1


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("how, after", [("SIGKILL", 300), ("SIGKILL", 4000), ("SIGINT", 4000)])
def test_a_stopped_run_resumes_to_the_same_draws(tmp_path, unbroken, how, after):
    path, kept = tmp_path / "run.npz", tmp_path / "kept.nc"
    script = f"""import signal; signal.signal(signal.SIGINT, signal.default_int_handler){SETUP}
posterior = pmcmc(likelihood, prior, checkpoint={str(path)!r}, checkpoint_seconds=0, **{LONG})
posterior.save({str(kept)!r})
"""
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, text=True) as run:
        while not (path.exists() and completed(path) >= after):
            assert run.poll() is None, run.stderr.read()
            time.sleep(0.005)
        run.send_signal(getattr(signal, how))
        warned = run.communicate()[1]
    assert completed(path) < 32_000
    if how == "SIGINT":
        so_far = Posterior.load(kept).samples
        assert so_far.equals(unbroken.samples.isel(draw=slice(completed(path) - 2000)))
        assert "was stopped after" in warned
    assert pmcmc(*problem(), checkpoint=path, **LONG).samples.equals(unbroken.samples)


@pytest.mark.parametrize("pause, stops", [(0, 5 + 15), (1e9, 5 + 1)])
def test_the_draws_do_not_depend_on_how_often_the_chains_meet(monkeypatch, unbroken, pause, stops):
    advance, calls = _pmcmc._Run._advanced, []
    monkeypatch.setattr(_pmcmc, "_PAUSE", pause)
    monkeypatch.setattr(_pmcmc._Run, "_advanced", lambda *args: calls.append(1) or advance(*args))
    assert pmcmc(*problem(), **LONG).samples.equals(unbroken.samples)
    assert len(calls) == stops  # five in the warm-up


@pytest.mark.parametrize(
    "old, new",
    [
        ("70, 75", "70, 76"),
        ('"gamma * I"', '"gamma * I / 2"'),
        ('"I0": 20', '"I0": 21'),
        ("Uniform(0, 2)", "Uniform(0, 3)"),
        ("particles=32", "particles=33"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path, old, new):
    path = tmp_path / "run.npz"
    pmcmc(*problem(), checkpoint=path, **SHORT)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="checkpoint of another run"):
        pmcmc(*problem(old, new), checkpoint=path, **SHORT)
    assert path.read_bytes() == before


def test_a_file_that_is_no_checkpoint_is_kept(tmp_path):
    (path := tmp_path / "thesis.txt").write_text("three years of work")
    with pytest.raises(ValueError, match="not an epikit checkpoint"):
        pmcmc(*problem(), checkpoint=path, **SHORT)
    with pytest.raises(ValueError, match="not a posterior"):
        Posterior.load(path)
    assert path.read_text() == "three years of work"


def test_a_failed_write_leaves_the_old_checkpoint(tmp_path, monkeypatch):
    pmcmc(*problem(), checkpoint=(path := tmp_path / "run.npz"), **SHORT)
    before = path.read_bytes()

    def disk_full(file, **arrays):
        file.write(b"half")
        raise OSError("no space")

    monkeypatch.setattr(_checkpoint.np, "savez", disk_full)
    with pytest.warns(RuntimeWarning, match="no space"):
        pmcmc(*problem(), checkpoint=path, **SHORT)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize("failures, said", [(1, []), (10**6, ["run goes on", "save them"])])
def test_a_failed_write_is_tried_again_and_never_costs_the_run(
    tmp_path, monkeypatch, failures, said
):
    unbroken, savez, tries = pmcmc(*problem(), **SHORT), np.savez, []

    def locked(file, **arrays):
        tries.append(1)
        if len(tries) <= failures:
            raise PermissionError("in use")
        savez(file, **arrays)

    monkeypatch.setattr(_checkpoint.np, "savez", locked)
    with pytest.warns(Warning) as caught:
        found = pmcmc(*problem(), checkpoint=tmp_path / "run.npz", checkpoint_seconds=0, **SHORT)
    assert found.samples.equals(unbroken.samples)
    texts = [str(w.message) for w in caught if w.category is RuntimeWarning]
    assert len(texts) == len(said) and all(a in b for a, b in zip(said, texts, strict=True))
    assert (tmp_path / "run.npz").exists() == (not said)


def test_a_checkpoint_in_no_folder_is_refused_before_the_run(tmp_path):
    with pytest.raises(FileNotFoundError, match="folder"):
        pmcmc(*problem(), checkpoint=tmp_path / "typo" / "run.npz", **SHORT)


def test_a_run_stopped_among_its_starting_populations_resumes(tmp_path, monkeypatch):
    stage, calls, path = _scouts.stage, [], tmp_path / "run.npz"

    def counted(*args):
        calls.append(1)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return stage(*args)

    unbroken = pmcmc(*problem(), **SHORT)
    monkeypatch.setattr(_scouts, "stage", counted)
    with pytest.raises(KeyboardInterrupt):
        pmcmc(*problem(), checkpoint=path, checkpoint_seconds=0, **SHORT)
    with np.load(path) as stored:
        assert len(stored["scouts"]) == 500 and stored["z"].size == 0
    assert pmcmc(*problem(), checkpoint=path, **SHORT).samples.equals(unbroken.samples)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_saving_to_a_full_disk_is_an_error_that_keeps_the_old_file(tmp_path):
    (path := tmp_path / "posterior.nc").write_text("earlier")
    script = f"""import resource
from epikit.inference import Posterior
posterior = Posterior.load({str(STORED / "posterior-1.nc")!r})
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
try:
    posterior.save({str(path)!r}, overwrite=True)
except OSError:
    print("refused")
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "refused\n"
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_saved_posterior_opens_whole_here_and_in_arviz(tmp_path):
    import arviz_stats

    posterior = tempered_smc(*problem(), seed=7, size=100, runs=2, moves=1)
    posterior.save(path := tmp_path / "posterior.nc")
    again = Posterior.load(path)
    assert again.samples.equals(posterior.samples) and again.settings == posterior.settings
    assert again.log_likelihood.equals(posterior.log_likelihood)
    assert (again.log_evidence == posterior.log_evidence).all()
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        assert (tree.attrs["epikit_format_version"], tree.attrs["seed"]) == (1, "7")
        means = arviz_stats.summary(tree, kind="stats", round_to="none")["mean"]
    np.testing.assert_allclose(means, posterior.summary()["mean"])
    with pytest.raises(FileExistsError):
        posterior.save(path)


def test_files_of_format_1_still_open(tmp_path):
    """Never regenerate these two files: they stand for what users have stored."""
    posterior = Posterior.load(STORED / "posterior-1.nc")
    assert posterior.settings["seed"] == 1 and list(posterior.summary().index) == ["beta", "gamma"]
    assert posterior.problems()
    (path := tmp_path / "run.npz").write_bytes((STORED / "checkpoint-1.npz").read_bytes())
    with pytest.warns(ConvergenceWarning):
        resumed = pmcmc(*problem(), checkpoint=path, **SHORT)
    xr.testing.assert_allclose(resumed.samples, posterior.samples)


def test_a_checkpoint_of_format_2_resumes_among_its_starting_populations(tmp_path, monkeypatch):
    (path := tmp_path / "run.npz").write_bytes((STORED / "checkpoint-2.npz").read_bytes())
    with np.load(path) as stored:
        assert (stored["format_version"], stored["z"].size) == (2, 0)
    monkeypatch.setattr(_pmcmc.Target, "from_prior", None)  # so it cannot start afresh
    assert pmcmc(*problem(), checkpoint=path, **SHORT)["beta"].shape == (2, 50)


def test_a_build_shares_a_fit_only_with_the_very_same_call(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIKIT_SHARED_FITS", str(tmp_path))
    first = pmcmc(*problem(), **SHORT)
    for old, new in [("70, 75", "70, 76"), ('"I0": 20', '"I0": 21'), ("(0, 2)", "(0, 3)")]:
        assert not pmcmc(*problem(old, new), **SHORT).samples.equals(first.samples)
    assert not pmcmc(*problem(), **SHORT | {"seed": 2}).samples.equals(first.samples)
    monkeypatch.setattr(_pmcmc, "scout_on", None)  # so nothing can be sampled
    with pytest.warns(ConvergenceWarning):
        again = pmcmc(*problem(), **SHORT)
    assert again.samples.equals(first.samples) and again.settings == first.settings
    assert again.predict(draws=5).equals(first.predict(draws=5))


def test_a_build_shares_only_the_same_plain_call_on_the_same_downloads(tmp_path, monkeypatch):
    calls = []
    counted = once_a_build(lambda x: calls.append(x) or len(calls))
    assert [counted(1), counted(1)] == [1, 2]  # outside a build
    monkeypatch.setenv("EPIKIT_SHARED_FITS", str(tmp_path))
    assert [counted(x) for x in (1, 1, "1", [1], [1], 1)] == [3, 3, 4, 5, 6, 3]
    monkeypatch.setenv("EPIKIT_DATA_DIR", str(tmp_path))
    assert counted(1) == 7


def test_a_notebook_shows_a_wide_posterior_without_powers_of_ten():
    prior = Prior({"people": Uniform(0, 3000)})
    posterior = pmcmc(lambda values, rng: 0.0, prior, **SHORT)
    sd = posterior.summary().loc["people", "sd"]
    assert 100 < sd < 1000
    assert f"<td>{round(sd, -1):.0f}</td>" in posterior._repr_html_()
    assert "e+" not in posterior._repr_html_()


def test_a_missing_folder_for_shared_fits_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIKIT_SHARED_FITS", str(tmp_path / "nowhere"))
    with pytest.raises(FileNotFoundError, match=r"EPIKIT_SHARED_FITS is .*nowhere"):
        once_a_build(lambda: 1)()


def test_threads_do_not_change_the_result():
    likelihood, prior = problem()
    results = []
    for workers in (1, 3):
        with ThreadPoolExecutor(workers) as pool:
            mcmc = pmcmc(likelihood, prior, executor=pool, **SHORT)
            smc = tempered_smc(
                likelihood, prior | {"beta": Uniform(0, 1)}, seed=1, size=60, executor=pool
            )
        results.append((mcmc.samples, smc.samples))
    assert all(a.equals(b) for a, b in zip(*results, strict=True))


def test_a_pool_of_processes_gives_what_threads_give():
    likelihood, prior = problem()
    with ProcessPoolExecutor(1) as pool:
        elsewhere = pmcmc(likelihood, prior, executor=pool, **SHORT)
    assert elsewhere.samples.equals(pmcmc(likelihood, prior, **SHORT).samples)


def test_a_model_from_a_notebook_gives_the_same_on_any_dask_cluster(tmp_path):
    pytest.importorskip("distributed")
    from nbformat.v4 import new_code_cell, new_notebook

    from epikit.book import _notebooks

    cluster = f"""
import warnings
from distributed import Client
warnings.simplefilter("ignore", ConvergenceWarning)
one = {{"beta": 0.6, "gamma": 0.2}}
many = one | {{"N": 5000, "I0": range(1, 600)}}

def results(executor):
    dates = "2020-01-01", "2020-02-01"
    return [
        pmcmc(likelihood, prior, executor=executor, **{SHORT}).samples,
        tempered_smc(likelihood, prior, seed=1, size=60, moves=1, executor=executor).samples,
        pd.Series(likelihood.replicate(one, 600, seed=1, executor=executor)),
        model.solve(many, *dates, executor=executor),
        model.simulate(many, *dates, seed=1, executor=executor),
    ]

threads = results(None)
for workers in (1, 2):
    local = dict(host="127.0.0.1", dashboard_address=None, threads_per_worker=1, silence_logs=50)
    with Client(n_workers=workers, **local) as client:
        same = [a.equals(b) for a, b in zip(threads, results(client.get_executor()))]
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        print(all(same), sum(count > 0 for count in done.values()))
"""
    path = tmp_path / "cluster.ipynb"
    _notebooks.write(new_notebook(cells=[new_code_cell(SETUP), new_code_cell(cluster)]), path)
    assert _notebooks.execute(path).cells[1].outputs[0].text == "True 1\nTrue 2\n"
