"""Places where a fit must finish or fail by name, and never just wait."""

import asyncio
import logging
import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import dask
import mne
import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import QUICK, assert_same

import mne_condfgm as cf
from mne_condfgm.parallel import Memory, Runner, open_runner, task, workers
from mne_condfgm.regression.problem import Gram

pytestmark = pytest.mark.xdist_group("hangs")  # They share their workers.
STUDY = cf.simulation.simulate("S3", 6, 40)
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
PRELUDE = """
import mne_condfgm as cf
study = cf.simulation.simulate("null", 6, 20)
def fit():
    method = cf.Method(structure="diagonal", n_lambdas=5, n_permutations=20)
    result = cf.conditional_fgm(study.epochs, method=method, verbose=False)
    assert result.adjacency().any()
"""


def fit(**options):
    return cf.conditional_fgm(STUDY.epochs, STUDY.covariates, method=QUICK, **options)


def run_script(script, **environment):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    subprocess.run(command, env=os.environ | environment, check=True, timeout=300)


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, memory_limit="2GB", **LOOPBACK
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def n_done(client):
    return sum(
        client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    )


@pytest.mark.skipif(not hasattr(os, "fork"), reason="No fork here")
def test_a_forked_child_fits_after_its_parent(client):
    run_script(f"""
        import multiprocessing, distributed
        def in_child():
            child = multiprocessing.get_context("fork").Process(target=fit, daemon=True)
            child.start()
            child.join(120)
            assert child.exitcode == 0
        fit()
        in_child()
        with distributed.Client({client.scheduler.address!r}):
            in_child()
    """)


@pytest.mark.parametrize("uses_cluster", [False, True])
def test_a_fit_inside_a_task_on_the_only_thread(client, uses_cluster):
    def inner(epochs, table, method):
        import distributed

        inner_client = distributed.get_client() if uses_cluster else None
        return cf.conditional_fgm(
            epochs, table, method=method, client=inner_client, verbose=False
        )

    future = client.submit(inner, STUDY.epochs, STUDY.covariates, QUICK, pure=False)
    assert_same(fit(), future.result(timeout=200), rtol=0)


def test_the_configured_scheduler_is_used(client):
    with client.as_current():
        before = n_done(client)
        with (
            dask.config.set(scheduler="synchronous"),
            open_runner(None, None) as runner,
        ):
            assert runner.n_threads == 1
            fit()
        assert n_done(client) == before
    with dask.config.set(scheduler=client):
        fit()
    assert n_done(client) > before


def test_an_asynchronous_client(client):
    async def main():
        async with Client(client.scheduler.address, asynchronous=True) as asynchronous:
            with pytest.warns(RuntimeWarning, match="asynchronous=False"):
                return fit(), fit(client=asynchronous)

    assert_same(*asyncio.run(main()), rtol=0)


def test_dask_knows_the_size_of_shared_values(client):
    with open_runner(client, None) as runner:
        shared = runner.share(Gram(matrix=np.ones(10**6), axes=STUDY.population))
        runner.compute([shared])
        assert client.nbytes([shared.key], summary=False)[shared.key] > 8e6


def set_limit(n_bytes, dask_worker):
    dask_worker.memory_manager.memory_limit = n_bytes


def test_a_worker_without_room_is_refused(client, request):
    used = client.run(lambda dask_worker: dask_worker.monitor.get_process_memory())
    request.addfinalizer(lambda: client.run(set_limit, 2e9))
    client.run(set_limit, (max(used.values()) + 5e7) / 0.8)
    with pytest.raises(MemoryError, match=r"MB left before it pauses.*memory_limit"):
        fit(client=client)


def test_workers_need_room_for_their_share_and_together_for_all(client):
    with open_runner(client, None) as runner:
        runner.require_memory(Memory(spread=8 * 10**8, worker=8 * 10**8))
        with pytest.raises(MemoryError, match=r"together have.*4,000 MB.*Add workers"):
            runner.require_memory(Memory(spread=4 * 10**9, worker=10**8))


def test_an_adaptive_cluster_counts_the_workers_that_it_may_get(client):
    adaptive = client.cluster.adapt(minimum=1, maximum=8, interval="1h")
    with open_runner(client, None) as runner:
        runner.require_memory(Memory(spread=4 * 10**9))
        with pytest.raises(MemoryError, match="together have"):
            runner.require_memory(Memory(spread=20 * 10**9))
        adaptive.stop()
        with pytest.raises(MemoryError, match="together have"):
            runner.require_memory(Memory(spread=4 * 10**9))


def test_only_a_study_in_shards_is_spread(request):
    def needs(**options):
        study = cf.simulation.simulate("S3", 6, 6, n_epochs=8)
        with mock.patch.object(Runner, "require_memory") as asked:
            options |= {"groups": "subject"}
            cf.conditional_fgm(study.epochs, ["group"], **options)
        return asked.call_args.args[0]

    whole = needs(method=QUICK)
    request.getfixturevalue("small_shards")
    split = needs(method=QUICK)
    assert whole.spread == needs(method="paper").spread == 0
    assert 0 < split.spread < whole.worker - split.worker


def test_a_standstill_is_an_error(client, monkeypatch, request):
    monkeypatch.setattr(workers, "_PAUSED_SECONDS", 2)
    request.addfinalizer(lambda: client.run(set_limit, 2e9))
    with open_runner(client, None) as runner:
        client.run(set_limit, 1e6)
        while (
            next(iter(client.scheduler_info()["workers"].values()))["status"]
            != "paused"
        ):
            pass
        with pytest.raises(MemoryError, match=r"standstill.*memory_limit"):
            runner.compute([task(int)])


def test_without_the_compiler():
    run_script("fit()", NUMBA_DISABLE_JIT="1")


def test_with_a_full_disk_under_the_cache(tmp_path):
    script = """
        from numba.core.caching import IndexDataCacheFile
        def full(*_):
            raise OSError(28, "No space left on device")
        IndexDataCacheFile.save = full
        fit()
    """
    run_script(script, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_OPT="0")  # Compiles fast.


def test_fits_at_once_leave_the_log_level():
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda level: fit(verbose=level), ["error", "critical"] * 4))
    assert mne.utils.logger.level == logging.WARNING
