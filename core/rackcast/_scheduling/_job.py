"""A unit of work, and how it is run wherever it lands."""

import contextlib
import gc
import importlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import torch

from rackcast._devices import free_bytes
from rackcast._limits import keep_to_cpu_quota
from rackcast._wording import number
from rackcast.errors import InputError, RackcastError, warn
from rackcast.plugins import installed

from ._faults import Fault, fault_of
from ._usage import Usage, measured

LARGEST_BATCH_DIVISOR = 8


class Slot(NamedTuple):
    """Where a job runs. After it ran out of memory, it is asked to divide its batch size."""

    device: str
    batch_divisor: int = 1
    remote: bool = False


@dataclass(frozen=True)
class Job:
    """Work on the pool's shared data.

    Attributes:
        work: Called with the data and a `Slot`. It must pickle.
        forecaster: The name of the forecaster that the worker must have.
        timeout_s: When it counts as hung, from the moment that it starts.
        gpu_bytes: The least that a GPU must have free for it, such as the size of a backbone's weights.
        threads: The most that it should use in the caller's process, where other work has taken some cores.
    """

    work: Callable[[Any, Slot], Any]
    forecaster: str | None = None
    gpu: bool = False
    timeout_s: float | None = None
    gpu_bytes: int = 0
    threads: int | None = None


@dataclass(frozen=True)
class Outcome:
    """How a job ended.

    Attributes:
        bad_input: Marks a failure that is the user's to mend.
        fault: Marks a failure that is the machine's, and says nothing about the model.
    """

    value: Any = None
    error: str | None = None
    bad_input: bool = False
    device: str | None = None
    worker: str | None = None
    attempts: int = 1
    fault: Fault | None = None
    batch_divisor: int = 1
    usage: Usage = field(default_factory=Usage)

    @property
    def may_work_later(self) -> bool:
        """Whether it failed for something that can be mended without changing the job, such as a missing folder."""
        return self.bad_input or self.fault is not None

    @property
    def failed_for_its_gpu(self) -> bool:
        return self.device not in ("cpu", None) and self.fault in ("gpu", "memory")


def details_of(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """What a run records of its jobs: how the first that failed, or else the last, ran, and the peaks of all."""
    telling = next((outcome for outcome in outcomes if outcome.error), outcomes[-1])
    names = ("device", "worker", "attempts", "batch_divisor", "fault", "may_work_later")
    return {name: getattr(telling, name) for name in names} | {
        peak: max(filter(None, (getattr(outcome.usage, peak) for outcome in outcomes)), default=None)
        for peak in ("peak_bytes", "peak_gpu_bytes")
    }


class Pool(Protocol):
    """Takes jobs under tags, and hands back their outcomes as they end. No job's failure is raised."""

    @property
    def slots(self) -> int:
        """How many jobs can run at once."""

    @property
    def pending(self) -> int:
        """How many outcomes are still to be fetched."""

    def submit(self, tag: Any, job: Job) -> None: ...

    def next_outcome(self) -> tuple[Any, Outcome]:
        """Wait for a job to end."""


@dataclass(eq=False)
class Lane:
    """A pool for one job at a time, beside other lanes on the same pool. They share `ended`."""

    pool: Pool
    ended: dict["Lane", Outcome]
    slots: int = 1
    pending: int = 0

    def submit(self, tag: Any, job: Job) -> None:
        self._tag, self.pending = tag, 1
        self.pool.submit(self, job)

    def next_outcome(self) -> tuple[Any, Outcome]:
        while self not in self.ended:
            self.ended.update([self.pool.next_outcome()])
        self.pending = 0
        return self._tag, self.ended.pop(self)


class CpuFallback:
    """Says whether a job that no GPU could run may go to the CPU, and warns once for each kind of reason."""

    def __init__(self, *, allowed: bool) -> None:
        self.allowed = allowed
        self._reported: set[Fault | None] = set()

    def report(self, outcome: Outcome) -> None:
        if outcome.fault not in self._reported:
            self._reported.add(outcome.fault)
            place = outcome.device if outcome.worker is None else f"the GPU of the worker {outcome.worker}"
            warn(f"A job cannot use {place}, so it and any like it run on the CPU: {outcome.error}")


def import_forecasters(names: Collection[str | None]) -> None:
    """Import them before a clock starts. The job that needs a broken one will meet the same error, and record it."""
    for spec in installed().specs("forecaster"):
        if spec.name in names:
            with contextlib.suppress(Exception):
                importlib.import_module(spec.target.partition(":")[0])


def overran(job: Job, device: str, worker: str | None = None) -> Outcome:
    error = f"it ran past its limit of {number(job.timeout_s)} s"
    return Outcome(error=error, device=device, worker=worker, fault="time")


def run_job(job: Job, data: Any, device: str, worker: str | None = None, batch_divisor: int = 1) -> Outcome:
    """Run a job here, again with smaller batches while it runs out of memory."""
    here = Outcome(device=device, worker=worker, batch_divisor=batch_divisor)
    if job.forecaster and job.forecaster not in {spec.name for spec in installed().specs("forecaster")}:
        error = f"the worker {worker} has no forecaster {job.forecaster!r}; install its plugin there"
        return replace(here, error=error, fault="machine")
    if job.gpu_bytes and (free := free_bytes(device)) is not None and free < job.gpu_bytes:
        error = f"it needs at least {job.gpu_bytes / 2**30:.1f} GiB on {device}, which has {free / 2**30:.1f} GiB free"
        return replace(here, error=error, fault="memory")
    keep_to_cpu_quota()
    with measured(device) as usage:
        while (outcome := _attempt(job, data, here)).fault == "memory" and here.batch_divisor < LARGEST_BATCH_DIVISOR:
            here = replace(here, attempts=here.attempts + 1, batch_divisor=2 * here.batch_divisor)
    return replace(outcome, usage=usage)


def _attempt(job: Job, data: Any, here: Outcome) -> Outcome:
    slot = Slot(str(here.device), here.batch_divisor, remote=here.worker is not None)
    try:
        return replace(here, value=job.work(data, slot))
    except (Exception, SystemExit) as error:
        # Only text is kept: a traceback would hold on to the tensors of every frame in it.
        cause = str(error) if isinstance(error, RackcastError) else f"{type(error).__name__}: {error}"
        return replace(here, error=cause, bad_input=isinstance(error, InputError), fault=fault_of(error))
    finally:
        _release_memory(slot.device)


def _release_memory(device: str) -> None:
    if device != "cpu":
        gc.collect()
        # After a fault on the device every call to it raises, and the job's own error is the one to report.
        with contextlib.suppress(RuntimeError):
            torch.get_device_module(device).empty_cache()
