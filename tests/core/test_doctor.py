import importlib
import logging
import socket
import sqlite3
from importlib import metadata
from types import SimpleNamespace

import distributed
import psutil
import pytest
from huggingface_hub import constants

import rackcast
from rackcast._doctor import _cluster, _machine, _software
from rackcast._scheduling import _dask
from rackcast._weights import weights_bytes

MIB = 2**20


def about(subject, **arguments):
    return [check for check in rackcast.doctor(**arguments).checks if check.subject == subject]


def troubles(subject, **arguments):
    found = about(subject, **arguments)
    return "\n".join(f"{check.status}: {check.found} | {check.remedy}" for check in found if check.status != "ok")


def test_sound_machine_passes_with_no_connection_made_and_no_file_written(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it opened a connection"))
    report = cli("doctor", "--json").json
    subjects = {"libraries", "plugins", "weights", "sqlite", "registry", "cpu", "memory", "devices"}
    assert (report["ok"], {check["subject"] for check in report["checks"]}) == (True, subjects)
    assert not list(tmp_path.iterdir())


def test_file_that_is_no_registry_fails_the_command_and_hides_no_other_check(cli, tmp_path):
    (tmp_path / "notes.db").write_text("not a database, though it is long enough to have a header. " * 9)
    code, out, _ = cli("doctor", "--registry", tmp_path / "notes.db")
    assert (code, "name another" in out, "devices" in out) == (1, True, True)


def test_password_of_a_server_that_does_not_answer_is_hidden():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        found = troubles("registry", registry=f"postgresql://ada:secret@127.0.0.1:{closed.getsockname()[1]}/hall")
    assert ("error" in found, "secret" in found) == (True, False)


def test_registry_that_cannot_be_written_is_an_error(tmp_path):
    assert "error: nothing can be recorded" in troubles("registry", registry=f"sqlite:///{tmp_path}/r.db?mode=ro")


@pytest.mark.parametrize(("kind", "remedy"), [("nfs4", "PostgreSQL"), ("overlay", "a volume")])
def test_registry_on_an_unsuitable_file_system_is_a_warning(tmp_path, monkeypatch, kind, remedy):
    mounts = [SimpleNamespace(mountpoint=str(tmp_path), fstype=kind), SimpleNamespace(mountpoint="/", fstype="ext4")]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    assert remedy in troubles("registry")


def test_library_out_of_range_missing_or_not_loading_comes_with_its_remedy(monkeypatch):
    def fail(name):
        raise OSError("libgomp.so.1: cannot open shared object file")

    needs = ["numpy>=99", "absent-library>=1", "unused>=1; extra == 'cluster'", "pandas<1; extra == 'serve'"]
    monkeypatch.setattr(metadata, "requires", lambda _: needs)
    monkeypatch.setattr(_software, "importlib", SimpleNamespace(import_module=fail, metadata=importlib.metadata))
    found = troubles("libraries")
    assert all(words in found for words in ('"numpy>=99"', "absent-library is not installed", '"pandas<1"', "OpenMP"))
    assert "unused" not in found


def test_broken_plugin_old_sqlite_and_too_many_threads_are_named(install, monkeypatch):
    install("rackcast-broken", "broken_plugin", "raise ImportError('no such library')")
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 7, 17))
    monkeypatch.setenv("OMP_NUM_THREADS", "4096")
    monkeypatch.setattr(_machine, "cpu_quota", lambda: 0.5)
    diagnosis = rackcast.doctor()
    expected = ("uninstall rackcast-broken", "newer SQLite", "OMP_NUM_THREADS is 4096", "Raise the quota")
    assert diagnosis.ok
    assert all(words in str(diagnosis) for words in expected)


def test_gpus_are_listed_with_what_they_have_free_or_why_they_are_not_used(gpus):
    gpus(16, 0.1)
    assert [(check.status, "16.0 GiB of 80.0" in check.found) for check in about("devices")] == [
        ("ok", True),
        ("warning", False),
    ]
    gpus(16, driver_works=False)
    assert "| Update the driver" in troubles("devices")


def test_weights_in_the_cache_are_listed_and_sized_and_a_download_that_was_cut_off_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path))
    whole, cut = (tmp_path / f"models--lab--{name}/snapshots/0a1b" for name in ("whole", "cut"))
    for folder in (whole, cut):
        folder.mkdir(parents=True)
        (folder / "config.json").write_text("{}")
    for name in ("model-1.safetensors", "model-2.safetensors", "model.bin"):
        (whole / name).write_bytes(bytes(MIB))
    listed, warning = about("weights")
    assert ("lab/whole (2 MiB)" in listed.found, "lab/cut" in warning.found) == (True, True)
    sources = ["lab/whole", "lab/whole@main", whole, whole / "model.bin", "lab/absent", None]
    assert [weights_bytes(source) / MIB for source in sources] == [2, 2, 2, 1, 0, 0]


def test_workers_of_a_named_cluster_are_checked(monkeypatch):
    options = _dask._LOOPBACK | {"nthreads": 2, "memory_limit": 0, "resources": {"GPU": 1}}
    scheduler = {"cls": distributed.Scheduler, "options": _dask._LOOPBACK | {"port": 0}}
    workers = {"gpu-1": {"cls": distributed.Worker, "options": options}}
    versions = iter(["0.0.1"])  # the worker is asked first, and for rackcast first
    monkeypatch.setattr(_cluster, "version_of", lambda _: next(versions, "1.0"))
    with distributed.SpecCluster(workers, scheduler, silence_logs=logging.CRITICAL) as cluster:
        found = troubles("cluster", scheduler=cluster.scheduler_address)
    expected = ("error: the worker gpu-1 has rackcast 0.0.1", "--no-nanny", "--nworkers 2", "offers a GPU, but")
    assert all(words in found for words in expected), found
