"""The cores and the memory that this process may use, which in a container are not those of the machine."""

import functools
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from threadpoolctl import ThreadpoolController, threadpool_limits

THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_SHORTEST_WATCH_S = 0.3
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cpu_count() -> int:
    """The cores that this process may keep busy."""
    return min(visible_cpus(), math.ceil(cpu_quota() or visible_cpus()))


def visible_cpus() -> int:
    """The cores that this process may run on, from which libraries choose their number of threads."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cpu_quota() -> float | None:
    """The cores' worth of time that a container, systemd or SLURM allows; None without a quota."""
    limits = (_numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for group in _groups("cpu"))
    return min((limit[0] / limit[1] for limit in limits if len(limit) == 2), default=None)


def memory_limit() -> int:
    """The bytes that this process and its neighbours may use together."""
    limits = [limit for group in _groups("memory") for limit in _numbers(group, "memory.max", "memory.limit_in_bytes")]
    return int(min([psutil.virtual_memory().total, *limits]))


def free_memory() -> int:
    """The bytes that this process could take more, if its neighbours under the same limit take none."""
    return int(max(0, min(psutil.virtual_memory().available, memory_limit() - psutil.Process().memory_info().rss)))


def keep_to_cpu_quota() -> None:
    """Lower the loaded libraries' threads to the quota, unless the user chose a number.

    They start a thread for each core of the host. Those use up the quota spinning, and are then all stopped.
    """
    if "OMP_NUM_THREADS" in os.environ or (cores := _cores_under_quota()) is None:
        return
    if (torch := sys.modules.get("torch")) and torch.get_num_threads() > cores:
        torch.set_num_threads(cores)
    for library in ThreadpoolController().lib_controllers:
        if library.num_threads > cores:
            library.set_num_threads(cores)


class Neighbours:
    """Watches what other processes take of this one's cores."""

    def __init__(self) -> None:
        self._since, self._free_cores = self._sample(), cpu_count()

    def free_cores(self) -> int:
        """Since the last answer, and at least one."""
        if (now := self._sample())[0] - self._since[0] >= _SHORTEST_WATCH_S:
            taken = (now[1] - self._since[1]) / (now[0] - self._since[0])
            self._since, self._free_cores = now, max(1, min(cpu_count(), round(visible_cpus() - taken)))
        return self._free_cores

    @staticmethod
    def _sample() -> tuple[float, float]:
        """The time, and the CPU seconds that the others have had."""
        cores = psutil.cpu_times(percpu=True)
        ours = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(len(cores))
        busy_s = sum(
            core.user + core.system + getattr(core, "nice", 0) for number, core in enumerate(cores) if number in ours
        )
        return time.monotonic(), busy_s - time.process_time()


@contextmanager
def at_most_threads(count: int) -> Iterator[None]:
    """Threads that share too few cores spend most of their time waiting for each other."""
    if count >= cpu_count() or "OMP_NUM_THREADS" in os.environ:
        yield
        return
    import torch  # slow to import

    before = torch.get_num_threads()
    with threadpool_limits(min(count, before)):
        torch.set_num_threads(min(count, before))
        try:
            yield
        finally:
            torch.set_num_threads(before)


@functools.cache
def _cores_under_quota() -> int | None:
    return cpu_count() if cpu_count() < visible_cpus() else None


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups, of either version, and of their parents, whose limits hold too."""
    try:
        memberships = [line.split(":", 2) for line in _MEMBERSHIP.read_text("utf-8").splitlines()]
    except OSError:  # not Linux
        return
    for _, controllers, path in memberships:
        if not controllers or controller in controllers.split(","):
            root, group = _CGROUPS / (controller if controllers else ""), Path(path.lstrip("/"))
            yield from (root / part for part in (group, *group.parents))


def _numbers(group: Path, *files: str) -> list[int]:
    """What those of the files hold that exist. "max" and -1, which mean no limit, are left out."""
    words = []
    for file in files:
        try:
            words += (group / file).read_text("ascii").split()
        except OSError:
            continue
    return [int(word) for word in words if word.isdigit()]
