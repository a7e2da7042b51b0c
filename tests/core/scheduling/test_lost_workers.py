"""Workers that are late, paused, slow, stuck or gone. They are threads of this process, on loopback, with no nanny."""

import contextlib
import logging
import sys
import threading
import time
from types import SimpleNamespace

import cloudpickle
import dask
import distributed
import pytest
from distributed.core import Status

import rackcast
from rackcast._scheduling import Job, _dask, _dispatch, _on_worker, _workers
from rackcast.training import resolve_device
from waiting import wait_for

GIB = 2**30


class Cluster(distributed.SpecCluster):
    def add(self, name, threads=1, **resources):
        options = _dask._LOOPBACK | {"nthreads": threads, "memory_limit": 0, "resources": resources}
        self.worker_spec[name] = {"cls": distributed.Worker, "options": options}
        self.sync(self._correct_state)

    def remove(self, name):
        self.sync(self.workers[name].close, executor_wait=False)

    def set_status(self, name, status):
        self.loop.add_callback(setattr, self.workers[name], "status", status)
        wait_for(lambda: self.scheduler.workers[self.workers[name].address].status == status)

    def pool(self, device="auto", data="data"):
        return _dask.remote_pool(self.scheduler_address, data, device)


@pytest.fixture
def cluster():
    scheduler = {"cls": distributed.Scheduler, "options": _dask._LOOPBACK | {"port": 0}}
    with Cluster({}, scheduler, silence_logs=logging.CRITICAL) as started:
        yield started


@pytest.fixture
def flags(monkeypatch):
    """What jobs, which are pickled, share with their test."""
    shared = SimpleNamespace(started=threading.Event(), stopped=threading.Event(), go=threading.Event())
    monkeypatch.setattr(sys, "flags_of_the_test", shared, raising=False)
    yield shared
    shared.go.set()


def until_told(*_):
    flags = sys.flags_of_the_test
    flags.started.set()
    try:
        while not flags.go.is_set():
            time.sleep(0.01)
    finally:
        flags.stopped.set()


def in_one_long_call(*_):
    sys.flags_of_the_test.started.set()
    sys.flags_of_the_test.go.wait(60)


def job(work=lambda data, slot: slot.device, **settings):
    return Job(work, **settings)


def run(pool, job):
    pool.submit(None, job)
    return pool.next_outcome()[1]


@pytest.fixture(autouse=True)
def jobs_travel_by_value():
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    yield
    cloudpickle.unregister_pickle_by_value(sys.modules[__name__])


def test_paused_worker_gets_no_job_until_it_resumes(cluster):
    cluster.add("a"), cluster.add("b")
    with cluster.pool() as pool:
        cluster.set_status("a", Status.paused)
        assert ({run(pool, job()).worker for _ in range(3)}, pool.slots) == ({"b"}, 1)
        cluster.set_status("a", Status.running), cluster.remove("b")
        assert run(pool, job()).worker == "a"


def test_only_worker_that_stays_paused_ends_the_command_with_a_remedy(cluster, monkeypatch):
    monkeypatch.setattr(_workers, "_PAUSED_S", 0.2)
    monkeypatch.setattr(_dispatch, "_HOPELESS_S", 0.2)
    cluster.add("a")
    with cluster.pool() as pool:
        cluster.set_status("a", Status.paused)
        with pytest.raises(rackcast.InputError, match=r"worker a is paused.*--memory-limit"):
            run(pool, job())


def test_gpu_worker_that_joins_late_takes_the_jobs_that_were_waiting(cluster, flags):
    cluster.add("cpu", CPU=1)
    with cluster.pool() as pool:
        pool.submit("first", job(until_told, gpu=True))
        flags.started.wait(60)
        pool.submit("second", job(gpu=True))
        cluster.add("gpu", GPU=1)
        tag, outcome = pool.next_outcome()
        assert (tag, outcome.worker, outcome.value) == ("second", "gpu", "cuda:0")


def test_cuda_waits_for_a_gpu_worker_though_a_cpu_worker_came_first(cluster):
    cluster.add("cpu", CPU=1)
    threading.Timer(0.5, cluster.add, ["gpu"], {"GPU": 1}).start()
    with pytest.warns(rackcast.RackcastWarning, match="offers a GPU"), cluster.pool("cuda") as pool:
        assert run(pool, job(gpu=True)).value == "cuda:0"


@pytest.mark.parametrize(("worker", "remedy"), [(True, "--resources GPU=1"), (False, "had no worker")])
def test_worker_that_never_comes_is_not_waited_for_without_end(cluster, monkeypatch, worker, remedy):
    monkeypatch.setattr(_dask, "_WORKER_TIMEOUT_S", 1)
    if worker:
        cluster.add("cpu", CPU=1)
    with pytest.raises(rackcast.InputError, match=remedy), cluster.pool("cuda"):
        pass


@pytest.mark.parametrize("device", ["auto", "cuda"])
def test_job_whose_gpu_worker_left_uses_the_cpu_unless_a_gpu_was_asked_for(cluster, flags, monkeypatch, device):
    monkeypatch.setattr(_dispatch, "_RETURN_S", 0.2)
    cluster.add("gpu", GPU=1), cluster.add("cpu", CPU=1)
    with cluster.pool(device) as pool:
        pool._patience_s = 3
        pool.submit(None, job(lambda _, slot: slot.device == "cpu" or until_told(), gpu=True))
        flags.started.wait(60)
        cluster.remove("gpu")
        outcome = pool.next_outcome()[1]
    if device == "auto":
        assert (outcome.worker, outcome.attempts, outcome.batch_divisor) == ("cpu", 2, 1)
    else:
        assert ("no worker offered a GPU" in outcome.error, outcome.fault) == (True, "machine")


class Troublesome:
    """Data whose unpickling calls a function on the worker named "bad"."""

    def __init__(self, trouble):
        self.trouble = trouble

    def __reduce__(self):
        trouble = self.trouble
        return lambda: distributed.get_worker().name == "bad" and trouble(), ()


def test_worker_that_dies_or_dawdles_while_it_loads_the_data_holds_up_nobody(cluster, flags, monkeypatch):
    monkeypatch.setattr(_dask, "_STRAGGLERS_S", 0.2)
    cluster.add("bad"), cluster.add("good")
    with cluster.pool(data=Troublesome(in_one_long_call)) as pool:
        assert run(pool, job()).worker == "good"
        flags.started.wait(60)
        cluster.remove("bad")
        assert run(pool, job()).worker == "good"
    wait_for(lambda: not cluster.scheduler.tasks and not cluster.workers["good"].data)


@pytest.mark.parametrize("load", [__import__, lambda name: __import__("ctypes").CDLL(name)], ids=["module", "library"])
def test_worker_that_cannot_load_rackcast_is_named_and_left_out(cluster, monkeypatch, load):
    monkeypatch.setattr(_workers, "_RETRY_S", 0.1)
    monkeypatch.setattr(_dispatch, "_HOPELESS_S", 0.2)
    data = Troublesome(lambda: load("a_library_that_it_lacks"))
    cluster.add("bad")
    with pytest.raises(rackcast.InputError, match=r"bad cannot load .*a_library"), cluster.pool(data=data):
        pass
    cluster.add("good")
    with pytest.warns(rackcast.RackcastWarning, match="without the worker bad"), cluster.pool(data=data) as pool:  # noqa: PT031
        pool.wait_until(lambda: any(worker.refusal for worker in pool._workers.all))
        assert run(pool, job()).worker == "good"


def test_job_behind_another_clients_task_moves_to_a_free_worker(cluster, flags, monkeypatch):
    monkeypatch.setattr(_dispatch, "_START_S", 0.2)
    cluster.add("taken")
    with cluster.pool() as pool, _dask.connected(cluster.scheduler_address) as other:
        task = other.submit(lambda: until_told())
        flags.started.wait(60)
        pool.submit(None, job())
        cluster.add("free")
        outcome = pool.next_outcome()[1]
        assert (outcome.worker, outcome.attempts, task.done()) == ("free", 1, False)


def test_interrupted_command_leaves_no_job_and_no_data(cluster, flags):
    cluster.add("a")
    with contextlib.suppress(KeyboardInterrupt), cluster.pool() as pool:
        pool.submit(None, job(until_told))
        flags.started.wait(60)
        raise KeyboardInterrupt
    assert flags.stopped.wait(30)
    wait_for(lambda: not cluster.scheduler.tasks and not cluster.workers["a"].data)


def test_job_past_its_limit_is_stopped_and_its_worker_goes_on(cluster, flags):
    cluster.add("a")
    with cluster.pool() as pool:
        assert run(pool, job(until_told, timeout_s=0.1)).fault == "time"
        assert (run(pool, job()).worker, flags.stopped.is_set()) == ("a", True)


def test_stuck_worker_that_cannot_be_restarted_gets_no_more_jobs(cluster, flags, monkeypatch):
    monkeypatch.setattr(_workers, "STUCK_S", 0)
    cluster.add("a"), cluster.add("b")
    with cluster.pool() as pool:
        stuck = run(pool, job(in_one_long_call, timeout_s=0.1)).worker
        with pytest.warns(rackcast.RackcastWarning, match="stuck"):
            assert {stuck, run(pool, job()).worker} == {"a", "b"}
        assert pool.slots == 1


def test_job_of_a_worker_that_falls_silent_runs_elsewhere(cluster, flags, monkeypatch):
    cluster.add("frozen")
    with cluster.pool() as pool:
        pool.submit(None, job(lambda *_: distributed.get_worker().name == "frozen" and until_told()))
        flags.started.wait(60)
        cluster.add("awake")
        cluster.loop.add_callback(cluster.workers["frozen"].periodic_callbacks["heartbeat"].stop)
        monkeypatch.setattr(_workers, "_SILENT_S", 2)
        monkeypatch.setattr(_workers, "_LOST_S", 2)
        assert pool.next_outcome()[1].worker == "awake"


def test_scheduler_that_goes_away_ends_the_command(cluster, flags, monkeypatch):
    monkeypatch.setattr(_workers, "_SCHEDULER_TIMEOUT_S", 2)
    monkeypatch.setattr(_dask, "_CONNECT_TIMEOUT_S", 2)
    cluster.add("a")
    with cluster.pool() as pool:
        pool.submit(None, job(until_told))
        flags.started.wait(60)
        cluster.sync(cluster.scheduler.close)
        with pytest.raises(rackcast.InputError, match="scheduler went away"):
            pool.next_outcome()
    with dask.config.set({"distributed.comm.timeouts.connect": "0.1s"}):
        cluster.close()


@pytest.fixture
def gpu_by_name(monkeypatch):
    """The worker "1a" has the mocked GPU 1."""
    monkeypatch.setattr(_on_worker, "_device", lambda: f"cuda:{distributed.get_worker().name[0]}")


@pytest.mark.usefixtures("gpu_by_name")
def test_jobs_go_where_a_gpu_has_room_or_else_to_the_cpu(cluster, gpus):
    free = gpus(2, 20)
    cluster.add("0", GPU=1), cluster.add("1", GPU=1), cluster.add("cpu", CPU=1)
    large = job(gpu=True, gpu_bytes=6 * GIB)
    with cluster.pool() as pool:
        pool.submit(0, large), pool.submit(1, large)
        assert [pool.next_outcome()[1].value for _ in range(2)] == ["cuda:1", "cuda:1"]
        free[:] = 20, 2  # another program has moved
        assert run(pool, large).value == "cuda:0"
        with pytest.warns(rackcast.RackcastWarning, match="at least 30.0 GiB"):
            assert run(pool, job(gpu=True, gpu_bytes=30 * GIB)).value == "cpu"
    with cluster.pool("cuda") as pool:
        assert run(pool, job(gpu=True, gpu_bytes=30 * GIB)).fault == "memory"


@pytest.mark.usefixtures("gpu_by_name")
@pytest.mark.parametrize(("gib", "at_once"), [(4, 2), (6, 1)])
def test_jobs_share_a_gpu_only_as_far_as_its_memory_goes(cluster, gpus, flags, gib, at_once):
    gpus(10)
    cluster.add("0a", GPU=1), cluster.add("0b", GPU=1)
    with cluster.pool() as pool:
        for tag in range(2):
            pool.submit(tag, job(until_told, gpu=True, gpu_bytes=gib * GIB))
        assert len(pool._running) == at_once
        flags.go.set()
        assert [pool.next_outcome()[1].error for _ in range(2)] == [None, None]


def test_worker_whose_gpu_does_not_work_gives_one_warning_and_uses_its_cpu(cluster, gpus, recwarn):
    gpus(16, driver_works=False)
    cluster.add("old", GPU=1)
    with cluster.pool() as pool:
        devices = [run(pool, job(lambda _, slot: resolve_device(slot.device).type, gpu=True)).value for _ in range(2)]
    assert devices == ["cpu", "cpu"]
    assert sum("driver is too old" in str(warning.message) for warning in recwarn) == 1
