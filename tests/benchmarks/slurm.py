"""Run the documented SLURM recipe on a one-node SLURM, and compare with threads.

Run ``python tests/benchmarks/slurm.py`` as root, with Debian's ``slurmctld``,
``slurmd``, ``slurm-client`` and ``munge``. The daemons get a configuration of their
own in a temporary folder and are bound to 127.0.0.1; no job starts unless they are.
"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import mne
import numpy as np
import psutil
from dask_jobqueue import SLURMCluster
from distributed import Client
from studies import ALPHA
from whole_study import write_study

import mne_condfgm as cf

CONFIGURATION = """
ClusterName=condfgm
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(what, condition):
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"Gave up waiting for {what}.")
        time.sleep(0.5)


def start_slurm(folder, stack):
    def start(*command):
        process = stack.enter_context(subprocess.Popen(command))
        stack.callback(process.terminate)
        return process

    (key := folder / "munge.key").write_bytes(os.urandom(128))
    key.chmod(0o400)
    files = {
        "socket": "socket",
        "key-file": "key",
        "pid-file": "pid",
        "seed-file": "seed",
    }
    start("munged", "-Ff", *(f"--{k}={folder}/munge.{v}" for k, v in files.items()))
    wait_for("munge", (folder / "munge.socket").exists)
    host, ports = socket.gethostname().partition(".")[0], (free_port(), free_port())
    (folder / "slurm.conf").write_text(
        CONFIGURATION.format(host=host, ports=ports, folder=folder)
    )
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    for name in ("slurmctld", "slurmd"):
        daemon = psutil.Process(start(name, "-D").pid)

        def listening(daemon=daemon):
            return {
                c.laddr.ip for c in daemon.net_connections() if c.status == "LISTEN"
            }

        wait_for(name, listening)
        if listening() != {"127.0.0.1"}:
            sys.exit(f"{name} listens on {listening()}, and not on 127.0.0.1 alone.")
    wait_for("the node", lambda: b"idle" in subprocess.check_output(["sinfo"]))


def main(folder, stack):
    # With these settings SLURM binds the address of the host's name.
    if socket.gethostbyname(socket.gethostname()) != "127.0.0.1":
        sys.exit(
            "The host's name must be 127.0.0.1: use unshare --uts, and "
            "hostname localhost."
        )
    start_slurm(folder, stack)
    files, table = write_study(folder, 40, 60, 32), {"a": np.arange(40) % 2}
    expected = cf.conditional_fgm(files, table, **ALPHA)
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    cluster = SLURMCluster(
        cores=1,
        processes=1,
        memory="4GB",
        walltime="00:10:00",
        job_script_prologue=[f"export NUMBA_CACHE_DIR={folder}/numba"],
        log_directory=str(folder),
        worker_extra_args=loopback,
        scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
    )
    cluster.scale(jobs=2)
    with cluster, Client(cluster) as client:
        result = cf.conditional_fgm(files, table, client=client, **ALPHA)
        jobs = client.run(
            lambda dask_worker: (
                os.environ["SLURM_JOB_ID"],
                dask_worker.state.executed_count,
            )
        )
    wait_for("the jobs to end", lambda: not subprocess.check_output(["squeue", "-h"]))
    assert result.to_data_frame(all_pairs=True).equals(
        expected.to_data_frame(all_pairs=True)
    )
    print("The same as on threads. SLURM's jobs and their tasks:", list(jobs.values()))


if __name__ == "__main__":
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as name, ExitStack() as daemons:
        os.chmod(name, 0o755)
        main(Path(name), daemons)
