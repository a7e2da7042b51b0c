"""The registry as runs pile up, and under `kill -9`. Each takes the --url of an empty database; by default, SQLite."""

import multiprocessing
import random
import subprocess
import sys
import tempfile
import time
import timeit
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path

from rackcast_registry import Run, Store, Task, _runs, _schema

NAMES, TASKS = 20, 100
NAME, KEPT_VERSIONS = "hall", 40
ACTIONS = ("save", "save", "promote", "delete", "gc")
# A new interpreter for each kill would spend nearly all the time importing.
PROCESSES = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def files_of(seed: int) -> dict[str, bytes]:
    """Some weights come up again, so that a save meets the bytes that `gc` is about to remove."""
    rng = random.Random(seed % 60)
    return {"weights": rng.randbytes(rng.randrange(1, 400_000)), "backbone": b"shared" * 1000, "seed": b"%d" % seed}


def work(url: str, seed: int, report: Connection) -> None:
    """Announce each change before it begins, and acknowledge it when it has returned."""
    store, rng = Store(url), random.Random(seed)
    while True:
        versions = store.versions(NAME)
        spare = [version.number for version in versions if not version.aliases]
        action = "save" if not spare else "delete" if len(spare) > KEPT_VERSIONS else rng.choice(ACTIONS)
        argument = rng.getrandbits(60) if action in ("save", "gc") else rng.choice(spare)
        if action == "gc":
            store.cache.put("key", files_of(argument))
        report.send((action, argument))
        number = None
        if action == "save":
            number = store.add_version(NAME, files_of(argument), kind="forecaster", plugin="linear").number
        elif action == "promote":
            store.promote(NAME, argument)
        elif action == "delete":
            store.delete(f"{NAME}:{argument}")
        else:
            store.gc()
        report.send(("done", number))


class Ledger:
    """What the registry must hold."""

    def __init__(self) -> None:
        self.seeds: dict[int, int] = {}
        self.champion: int | None = None
        self.last_number = 0

    def apply(self, action: str, argument: int, number: int | None) -> None:
        if action == "save":
            assert number == self.last_number + 1, f"the version {number} follows {self.last_number}"
            self.seeds[number], self.last_number, self.champion = argument, number, self.champion or number
        elif action == "promote":
            self.champion = argument
        elif action == "delete":
            del self.seeds[argument]

    def matches(self, store: Store) -> bool:
        versions = store.versions(NAME)
        champion = next((version.number for version in versions if version.aliases), None)
        return ([version.number for version in versions], champion) == (list(self.seeds), self.champion)

    def is_whole_in(self, store: Store) -> bool:
        return all(store.files(f"{NAME}:{number}") == files_of(seed) for number, seed in self.seeds.items())


def kill_once(url: str, rng: random.Random) -> list[tuple[str, int]]:
    """What a worker reported before it was killed in the middle of a change."""
    ours, theirs = PROCESSES.Pipe(duplex=False)
    process = PROCESSES.Process(target=work, args=(url, rng.getrandbits(60), theirs))
    process.start()
    theirs.close()
    reports = [ours.recv() for _ in range(2 * rng.randrange(3) + 1)]
    time.sleep(rng.uniform(0, 0.02))
    assert process.is_alive(), "the worker failed"
    process.kill()
    process.join()
    try:
        while True:
            reports.append(ours.recv())
    except EOFError:
        return reports


def add_runs(store: Store, count: int, rng: random.Random) -> None:
    """In one transaction, since a commit for each would take minutes."""
    rows = []
    for _ in range(count):
        task = rng.randrange(TASKS)
        run = Run(task=str(task), name=f"hall-{task % NAMES}", plugin="linear", score=rng.random(), scores={"mae": 1.0})
        rows.append(_runs._columns(run) | {"created_at": _schema.now()})
    with store._database.writing() as connection:
        connection.execute(_schema.runs.insert(), rows)


@contextmanager
def database(url: str | None) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        yield url or str(Path(folder, "registry.db"))


def queries(url: str | None = None) -> None:
    """Whether the leaderboard and resolving a champion stay quick with 100,000 simulated runs."""
    rng = random.Random(0)
    with database(url) as found, Store(found) as store:
        for task in range(TASKS):
            store.runs.add(Task(key=str(task), fingerprint=""), Run(task=str(task), plugin="naive"))
            store.add_version(f"hall-{task % NAMES}", {"weights": b""}, kind="forecaster", plugin="linear")
        asked = {
            "leaderboard": lambda: store.runs.leaderboard("hall-3"),
            "champion": lambda: store.resolve("hall-3@champion"),
        }
        for total, more in ((10_000, 10_000), (100_000, 90_000)):
            add_runs(store, more, rng)
            times = {name: min(timeit.repeat(query, number=20, repeat=20)) / 20 for name, query in asked.items()}
            print(f"{total:>7,} runs:", ", ".join(f"{name} {1000 * seconds:.2f} ms" for name, seconds in times.items()))


def kills(count: int = 1000, url: str | None = None) -> None:
    """Whether `kill -9` at random moments of saves, promotions and `gc` loses anything that was acknowledged."""
    with database(url) as found:
        kill_often(count, found)


def kill_often(kills: int, url: str) -> None:
    rng, ledger, acknowledged, cut_off = random.Random(0), Ledger(), Counter[str](), Counter[str]()
    with Store(url) as store:
        while cut_off.total() < kills:
            store.close()
            reports = kill_once(url, rng)
            for (action, argument), (_, number) in zip(reports[::2], reports[1::2], strict=False):
                ledger.apply(action, argument, number)
                acknowledged[action] += 1
            if len(reports) % 2:
                cut_off[reports[-1][0]] += 1
                with store._database.writing():  # waits until a server has seen the end of the killed transaction
                    pass
                if not ledger.matches(store):  # a change that was cut off may have been made, but only whole
                    ledger.apply(*reports[-1], ledger.last_number + 1)
            assert ledger.matches(store), f"after {reports}, a version or a promotion is lost"
            assert ledger.is_whole_in(store), f"after {reports}, a version is damaged"
    print(f"{kills} kills, during: {dict(cut_off)}\n{acknowledged.total()} acknowledged changes, none lost")
    subprocess.run([sys.executable, "-m", "rackcast", "models", "verify", "--registry", url], check=True)


EXPERIMENTS = (queries, kills)
