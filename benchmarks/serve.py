"""`rackcast serve` over a simulated month, on a fast clock.

The rounds, the training processes and the web server are the real ones. The clock jumps from round to round, and
stands still during a refit, while another process scrapes /metrics ten times a second.
"""

import contextlib
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import uvicorn

import rackcast
from rackcast._service._config import load
from rackcast._service._service import Service
from rackcast._service._web import application
from rackcast.base import quiet

START = pd.Timestamp("2025-03-01", tz="UTC")
HISTORY = pd.Timedelta(days=14)
SCRAPER = """
import select, sys, time, urllib.request
while not select.select([sys.stdin], [], [], 0.1)[0]:
    began = time.perf_counter()
    urllib.request.urlopen(sys.argv[1]).read()
    print(time.perf_counter() - began)
"""
CONFIG = """
[[job]]
name = "hall"
source = "sqlite:///{folder}/hall.db"
query = "SELECT at, rack, inlet FROM readings WHERE at >= :start_s AND at < :end_s"
freq = "{step}"
horizon = "6h"
model = "{model}"
budget = "{budget}"
every = "{round}"
refit = "{refit}"
above = 27
"""


def simulate(file, options):
    times = pd.date_range(START - HISTORY, START + pd.Timedelta(days=options.days + 1), freq=options.step)
    seconds, rng = times.as_unit("s").asi8, np.random.default_rng(0)
    with contextlib.closing(sqlite3.connect(file)) as connection, connection:
        connection.execute("CREATE TABLE readings (at INTEGER, rack TEXT, inlet REAL)")
        for rack in range(options.channels):
            wander = pd.Series(rng.normal(0, 2, len(times))).ewm(span=100).mean().to_numpy()
            values = rng.uniform(21, 25) + 2 * np.sin(2 * np.pi * seconds / 86_400 + rng.normal(0, 0.3)) + wander
            rows = zip(seconds.tolist(), [f"r{rack:03}"] * len(times), values.tolist(), strict=True)
            connection.executemany("INSERT INTO readings VALUES (?, ?, ?)", rows)
        connection.execute("CREATE INDEX by_time ON readings (at)")


def scrapes_during(training, port):
    command = [sys.executable, "-S", "-c", SCRAPER, f"http://127.0.0.1:{port}/metrics"]
    with tempfile.TemporaryFile() as seconds:
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=seconds):
            training()
        seconds.seek(0)
        return [float(line) for line in seconds]


def replay(folder, options):
    (folder / "rackcast.toml").write_text(CONFIG.format(folder=folder, **vars(options)))
    now, registry = START + pd.Timedelta(minutes=1), rackcast.Registry(folder / "registry.db")
    service = Service(load(folder / "rackcast.toml"), registry, lambda: now)
    job, listener, scrapes, rounds = service.jobs["hall"], socket.create_server(("127.0.0.1", 0)), [], []
    server = uvicorn.Server(uvicorn.Config(application(service), log_level="error"))
    threading.Thread(target=server.run, args=([listener],), daemon=True).start()

    def one_round():
        began = time.thread_time()
        service.round(job)
        rounds.append(time.thread_time() - began)

    def refit():
        job.training.exception()
        one_round()

    print("day  memory MB  registry MB  versions  champion")
    for day in range(1, options.days + 1):
        while now < START + pd.Timedelta(days=day):
            one_round()
            if job.training:
                scrapes += scrapes_during(refit, listener.getsockname()[1]) * bool(job.refits.total() > 1)
            assert not job.errors, job.errors
            now += pd.Timedelta(options.round)
        size = sum(file.stat().st_size for file in folder.glob("registry.db*"))
        memory, versions = psutil.Process().memory_info().rss, len(registry.versions("hall"))
        print(
            f"{day:3} {memory / 1e6:10.1f} {size / 1e6:12.1f} {versions:9} {registry.resolve('hall').number:9}",
            flush=True,
        )
    median, high, most = 1000 * np.quantile(scrapes, [0.5, 0.99, 1])
    lines = service.exposition.text(now).count(b"\n")
    print(f"{len(rounds)} rounds of {np.median(rounds):.2f} CPU seconds; refits: {dict(job.refits)}")
    print(
        f"{len(scrapes)} scrapes of {lines} lines in refits: median {median:.0f} ms, 99 % {high:.0f}, most {most:.0f}"
    )
    print(job.publication.recent.rename(job.publication.horizons).round(2).to_string())
    server.should_exit = True


def month(
    days: int = 30,
    channels: int = 100,
    step: str = "5min",
    round: str = "1h",
    refit: str = "1d",
    model: str = "linear",
    budget: str = "20s",
) -> None:
    """Memory, the registry's size, and the time of a scrape."""
    options = SimpleNamespace(**locals())
    with tempfile.TemporaryDirectory() as temporary, quiet():
        simulate(Path(temporary) / "hall.db", options)
        replay(Path(temporary), options)


EXPERIMENTS = (month,)
