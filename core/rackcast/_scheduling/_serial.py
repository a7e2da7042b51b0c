"""Runs jobs one after another in this process."""

from dataclasses import replace
from functools import partial
from typing import Any

from rackcast._limits import at_most_threads, cpu_count

from ._job import CpuFallback, Job, Outcome, overran, run_job
from ._stopping import Stopped, run_for


class SerialPool:
    slots = 1

    def __init__(self, data: Any, device: str, fallback: CpuFallback) -> None:
        self._data, self._device, self._fallback = data, device, fallback
        self._waiting: list[tuple[Any, Job]] = []

    @property
    def pending(self) -> int:
        return len(self._waiting)

    def submit(self, tag: Any, job: Job) -> None:
        self._waiting.append((tag, job))

    def next_outcome(self) -> tuple[Any, Outcome]:
        tag, job = self._waiting.pop(0)
        outcome = self._run(job, self._device if job.gpu else "cpu")
        if not (outcome.failed_for_its_gpu and self._fallback.allowed):
            return tag, outcome
        self._fallback.report(outcome)
        on_cpu = self._run(job, "cpu")
        return tag, replace(on_cpu, attempts=outcome.attempts + on_cpu.attempts)

    def _run(self, job: Job, device: str) -> Outcome:
        work = partial(run_job, job, self._data, device)
        try:
            with at_most_threads(job.threads or cpu_count()):
                return work() if job.timeout_s is None else run_for(job.timeout_s, work)
        except Stopped:
            return overran(job, device)
