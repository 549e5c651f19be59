"""
On a dask cluster
=================

Reading, each channel's regression and each batch of pairs are dask tasks. Without a
Client they run on local threads, which is best on one machine. With one they run on
its workers, and give the same numbers.
"""

# %%
# Worker processes import the script again, so it needs the ``__main__`` guard.

import numpy as np
from distributed import Client, LocalCluster

import mne_condfgm as cf

if __name__ == "__main__":
    study = cf.simulation.simulate("S3", n_channels=32, n_per_group=100)
    local = cf.conditional_fgm(study.epochs, study.covariates, verbose=False)

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        result = cf.conditional_fgm(
            study.epochs, study.covariates, client=client, verbose=False
        )
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)

    print("Tasks on each worker:", list(tasks.values()))
    graphs = [r.differential["group[patient]"].get_data() for r in (local, result)]
    print("The same as on threads:", np.array_equal(*graphs))
    result.plot()

# %%
# SLURM
# -----
# `dask-jobqueue <https://jobqueue.dask.org>`__ starts workers as batch jobs. Given
# paths, the workers read the files themselves.
#
# .. code-block:: python
#
#    from dask_jobqueue import SLURMCluster
#
#    with SLURMCluster(cores=8, processes=2, memory="16GB") as cluster:
#        cluster.scale(jobs=4)
#        with Client(cluster) as client:
#            result = cf.conditional_fgm(paths, table, duration=2, client=client)
#
# :doc:`/clusters` says what the workers need, and how many are worth asking for.
