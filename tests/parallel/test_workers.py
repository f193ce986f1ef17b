"""Many runs at once: local processes, an executor, and a real Dask cluster on loopback."""

import multiprocessing
import operator
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import psutil
import pytest

from tests.support.simulated import small_run
from tppquant import quantify
from tppquant.errors import TppquantError
from tppquant.parallel import cluster
from tppquant.parallel.workers import Workers, side_by_side
from tppquant.sources import code_digest

LOOPBACK = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}


def map_runs(function, tasks, **workers):
    return Workers(**workers).run((partial(function, task) for task in tasks), 10_000)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_result_comes_with_its_position(jobs):
    assert dict(map_runs(abs, [-3, -1, -2, -7], jobs=jobs)) == {0: 3, 1: 1, 2: 2, 3: 7}


def test_several_jobs_mean_other_processes():
    assert os.getpid() not in dict(map_runs(operator.call, [os.getpid] * 2, jobs=2)).values()


def test_tasks_are_drawn_only_as_they_are_needed():
    tasks = iter(range(10_000))
    with ThreadPoolExecutor(2) as executor:
        next(map_runs(abs, tasks, jobs=1, executor=executor))
        assert executor.submit(abs, -1).result() == 1  # the caller's executor stays open
    assert next(tasks) < 100


def test_a_failure_arrives_as_it_is_and_stops_the_other_workers():
    def fail():
        raise TppquantError("b.mzML: cut short")

    with pytest.raises(TppquantError, match=r"^b\.mzML: cut short$"):
        list(map_runs(operator.call, [partial(time.sleep, 3600), fail], jobs=2))


def test_the_calls_of_a_worker_that_is_killed_once_are_made_again(tmp_path):
    def doubled(number):
        if number == 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return 2 * number

    assert sorted(map_runs(doubled, range(8), jobs=2)) == [(number, 2 * number) for number in range(8)]
    assert (tmp_path / "killed").exists()


def test_a_call_that_kills_every_worker_gives_one_message():
    with pytest.raises(TppquantError, match="worker process died"):
        list(map_runs(os._exit, [1, 1, 1], jobs=2))


def test_two_calls_side_by_side_and_both_here_if_the_other_process_is_lost():
    there, here = side_by_side(os.getpid, os.getpid)
    assert there != here == os.getpid()
    assert side_by_side(lambda: "here" if os.getpid() == here else os._exit(1), int) == ("here", 0)
    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda: 1 / 0, int)


def test_a_worker_of_the_callers_own_pool_does_the_work_itself(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert Workers(2).all([os.getpid] * 2) == list(side_by_side(os.getpid, os.getpid)) == [os.getpid()] * 2


SCRIPT_WITHOUT_A_MAIN_GUARD = """
import signal, time
from tppquant.parallel.workers import Workers

signal.signal(signal.SIGINT, signal.default_int_handler)
def tasks():
    yield from (lambda: 0, lambda: time.sleep(3600))
    print("submitted", flush=True)
try:
    for _ in Workers(2).run(tasks(), 2):
        print("running", flush=True)
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize(("moment", "how"), [("submitted", "Ctrl-C"), ("running", "Ctrl-C"), ("running", "kill -9")])
def test_no_worker_outlives_its_parent(tmp_path, moment, how):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT_WITHOUT_A_MAIN_GUARD)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # As on Windows, where an orphan's parent id never changes.
    (tmp_path / "sitecustomize.py").write_text("import os\nos.getppid = lambda first=os.getppid(): first\n")
    pipes["env"] = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])}
    with subprocess.Popen([sys.executable, script], text=True, start_new_session=True, **pipes) as process:
        assert f"{moment}\n" in process.stdout
        children = psutil.Process(process.pid).children()
        if how == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.kill()
        output, errors = process.communicate(timeout=120)  # the pipes close only when every child has ended
    assert len(children) >= 2
    assert "Traceback" not in errors
    if how == "Ctrl-C":
        assert output.endswith("interrupted\n") and not errors


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    """Four runs in one pepXML."""
    folder = tmp_path_factory.mktemp("four-runs")
    summaries = []
    for seed in range(1, 5):
        source = small_run(seed=seed)
        text = (source / "interact.pep.xml").read_text()
        start, stop = text.index("<msms_run_summary"), text.index("</msms_pipeline_analysis>")
        base_name = text[start:].split('base_name="')[1].split('"')[0]
        summaries.append(text[start:stop].replace(f'base_name="{base_name}"', f'base_name="run{seed}"'))
        (folder / f"run{seed}.mzML").write_bytes((source / "run.mzML").read_bytes())
    (folder / "all.pep.xml").write_text(text[:start] + "".join(summaries) + text[stop:])
    return folder / "all.pep.xml"


def assert_same(result, expected):
    assert len(result.runs) == 4 and np.isfinite(result.psms["heavy_to_light"]).mean() > 0.5
    for table in ("psms", "peptides", "proteins"):
        for name, column in getattr(expected, table).items():
            np.testing.assert_array_equal(getattr(result, table)[name], column, err_msg=name)


def test_local_processes_give_the_results_of_one(search):
    assert_same(quantify(search, jobs=2), quantify(search, jobs=1))


@pytest.fixture
def dask(tmp_path):
    """A scheduler and two worker processes that nothing restarts."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, protocol="tcp", **LOOPBACK) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, "--host", "127.0.0.1"]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command += ["--local-directory", str(tmp_path)]
        workers = {name: subprocess.Popen([*command, "--name", name], stderr=subprocess.DEVNULL) for name in "ab"}
        try:
            wait_until(lambda: len(local.scheduler.workers) == 2)
            yield local, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_the_results_of_one_process(search, dask):
    local, workers = dask
    killed = []

    def kill_a_busy_worker(done, total):
        busy = [worker.name for worker in list(local.scheduler.workers.values()) if worker.processing]
        if done and busy and not killed:
            killed.append(busy[0])
            workers[busy[0]].kill()

    result = quantify(search, scheduler=local.scheduler_address, progress=kill_a_busy_worker)
    assert workers[killed[0]].wait() != 0
    assert_same(result, quantify(search, jobs=1))

    with pytest.raises(TppquantError, match="lacks tppquant"):
        list(map_runs(__import__, ["absent_module"], jobs=1, scheduler=local.scheduler_address))
    local.scheduler.allowed_failures = 0
    with pytest.raises(TppquantError, match="killed every worker"):
        list(map_runs(os._exit, [1], jobs=1, scheduler=local.scheduler_address))


def test_a_worker_with_other_code_of_the_same_version_is_refused(dask, monkeypatch):
    monkeypatch.setattr(cluster, "code_digest", lambda: "upgraded")
    with pytest.raises(TppquantError, match=f"with the code upgraded: it has the code {code_digest()}"):
        list(map_runs(abs, [1], jobs=1, scheduler=dask[0].scheduler_address))


def test_a_scheduler_that_goes_away_gives_one_message(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2.0)
    with distributed.LocalCluster(n_workers=0, protocol="tcp", **LOOPBACK) as local:
        address = local.scheduler_address
        closer = threading.Thread(target=lambda: wait_until(lambda: local.scheduler.tasks) and local.close())
        closer.start()
        with pytest.raises(TppquantError, match="was lost"):
            list(map_runs(abs, [1], jobs=1, scheduler=address))
        closer.join()


def test_an_address_where_no_scheduler_listens(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(TppquantError, match=f"no Dask scheduler answers at {address}"):
            list(map_runs(abs, [1], jobs=1, scheduler=address))
