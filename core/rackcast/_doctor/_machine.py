"""Checks cores, memory and GPUs."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import psutil

from rackcast._limits import cpu_count, cpu_quota, free_memory, memory_limit, visible_cpus
from rackcast._wording import counted

from ._diagnosis import Finding, size

LOW_MEMORY_BYTES = 2 * 2**30
_BUSY = 1.5
"""Running or waiting processes for each core."""
_NVIDIA_DRIVER = Path("/proc/driver/nvidia/version")


def cpu() -> Iterator[Finding]:
    cores, quota = cpu_count(), cpu_quota()
    under = f", under a quota of {quota:g} of {visible_cpus()}" if quota else ", with no quota"
    yield Finding("ok", f"{counted(cores, 'core')}{under}")
    if quota and quota < 1:
        yield Finding("warning", "a budget in seconds buys less than a core's work", "Raise the quota, or the budget.")
    if (threads := os.environ.get("OMP_NUM_THREADS", "")).isdigit() and int(threads) > cores:
        yield Finding("warning", f"OMP_NUM_THREADS is {threads}", f"Unset it, or set it to {cores}.")
    if (load := psutil.getloadavg()[0]) > _BUSY * (os.cpu_count() or 1):
        yield Finding("warning", f"the machine is busy, with a load of {load:.1f}", "Give `auto` a longer budget.")


def memory() -> Iterator[Finding]:
    usable = free_memory()
    found = f"{size(usable)} of {size(memory_limit())} can be used"
    if usable >= LOW_MEMORY_BYTES:
        yield Finding("ok", found)
    else:
        yield Finding("warning", found, f"Allow {size(LOW_MEMORY_BYTES)} for the command and for each worker.")


def devices() -> Iterator[Finding]:
    # Imported late, so that a torch that does not load fails this check alone.
    import torch

    from rackcast._devices import SMALLEST_JOB_BYTES, gpu_faults, list_devices

    faults, gpus = gpu_faults(), [device for device in list_devices() if device.name != "cpu"]
    for name, fault in faults.items():
        found, _, remedy = fault.partition(". ")
        yield Finding("warning", f"{name} is not used: {found}", f"{remedy}.")
    for name, description, total, free in gpus:
        found = f"{name} is {description}, with {size(free)} of {size(total)} free"
        full = free < SMALLEST_JOB_BYTES
        yield Finding("warning", found, "End the programs that hold it.") if full else Finding("ok", found)
    if faults or gpus:
        return
    if not (_NVIDIA_DRIVER.exists() or shutil.which("nvidia-smi")):
        yield Finding("ok", "no GPU; networks train on the CPU")
    elif torch.version.cuda is None:
        found = f"there is an NVIDIA driver, but torch {torch.__version__} has no CUDA"
        yield Finding("warning", found, "To use a GPU, install a CUDA build of torch.")
    else:
        remedy = "Check `nvidia-smi`, CUDA_VISIBLE_DEVICES, and that a container was given the GPUs."
        yield Finding("warning", "there is an NVIDIA driver, but torch sees no GPU", remedy)
