"""Runs a command with a Dask cluster on loopback: python on_cluster.py keep|kill COMMAND...

With "kill", a busy worker is killed once two runs are finished, and another takes its place.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

from distributed import LocalCluster

WORKERS = 2


def main(fate: str, *command: str) -> int:
    quiet = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=0, protocol="tcp", host="127.0.0.1", scheduler_kwargs=quiet) as cluster:

        def worker(name: int) -> subprocess.Popen:
            options = f"--name {name} --host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard".split()
            start = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, *options]
            variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # as a nanny would
            return subprocess.Popen([*start, "--dashboard-address", "127.0.0.1:0"], env=variables)

        workers = [worker(name) for name in range(WORKERS)]
        try:
            process = subprocess.Popen([*command, "--scheduler", cluster.scheduler_address])
            while fate == "kill" and len(workers) == WORKERS and process.poll() is None:
                busy = [each.name for each in list(cluster.scheduler.workers.values()) if each.processing]
                if busy and len(list(Path().glob("*/finished_runs/*.npz"))) >= 2:
                    workers[int(busy[0])].kill()
                    workers.append(worker(WORKERS))
                time.sleep(0.05)
            return process.wait() or int(fate == "kill" and len(workers) == WORKERS)
        finally:
            for each in workers:
                each.kill()
                each.wait()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
