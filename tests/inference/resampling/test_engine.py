import sys
from itertools import permutations

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from samples import table

import hypdsl
from benchmarks import rejections
from benchmarks.populations import FAMILIES
from hypdsl.inference.resampling import engine
from hypdsl.inference.resampling.draws import Orders, Signs
from hypdsl.inference.settings import Sampling


@pytest.mark.parametrize("classes", [[0, 1, 2, 3], [1, 0, 1, 2, 0, 1]])
def test_each_arrangement_is_listed_once(classes):
    expected, draws = set(permutations(classes)), Orders(len(classes), np.array(classes))
    assert (draws.distinct(len(expected)), draws.distinct(len(expected) - 1)) == (len(expected), None)
    listed = np.vstack([draws.listed(0, 5), draws.listed(5, len(expected))])
    assert {tuple(np.array(classes)[np.argsort(order)]) for order in listed} == expected


def test_batches_stay_small_and_no_chunk_repeats_another():
    batches = []

    def evaluate(signs):
        batches.append(signs)
        return signs.sum(1)

    found = engine.resample(engine.Scheme(Signs(64), evaluate, 1000), 8.0, 0, Sampling(30_000, 0))
    drawn = np.vstack(batches[1:])
    assert max(map(len, batches)) < 300
    assert len(np.unique(drawn, axis=0)) == 30_000
    assert found.pvalue == (np.count_nonzero(np.abs(drawn.sum(1)) >= 8) + 1) / 30_001
    assert len(found.replicates) == 10_000


@pytest.mark.parametrize(
    ("patience", "terminal", "shown"), [(0, True, True), (3600, True, False), (0, False, False)]
)
def test_a_progress_bar_appears_once_patience_runs_out(monkeypatch, capsys, patience, terminal, shown):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(engine, "_PATIENCE", patience)
    hypdsl.fit("y* ~ A", table(1, [9, 9], 2)).test("mu1 = mu2")
    assert ("replicates" in "".join(capsys.readouterr())) == shown


def numbers():
    frame = table(2, [9, 12, 8], 3, effect=0.2)
    model, adjusted = hypdsl.fit("y* ~ A", frame), hypdsl.fit("y* ~ A + x", frame)
    results = [
        model.test("mu1 = mu2"),
        model.test("mu1 = mu2", statistic="mats", method="parametric", rng=np.random.default_rng(3)),
        model.test("mu1 = mu2", statistic="wts", method="permutation"),
        adjusted.test("mu1 = mu2", statistic="wts"),
        hypdsl.lsd_test("y* ~ A | x", frame, method="permutation"),
    ]
    return [result.pvalue for result in results], rejections.study(FAMILIES["means"][:2], [], 20)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_threads_and_processes_give_the_same(backend):
    with joblib.parallel_config(backend, n_jobs=2):
        found = numbers()
    assert found == numbers()


def test_a_dask_cluster_gives_the_same():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client, joblib.parallel_config("dask"):
        hypdsl.fit("y* ~ A", table(1, [9, 9], 2)).test("mu1 = mu2")
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
        found = numbers()
    assert found == numbers()
