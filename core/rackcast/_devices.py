"""Chooses where a network runs."""

import contextlib
import functools
import re
import warnings
from typing import NamedTuple

import torch

from rackcast._limits import cpu_count, free_memory, memory_limit
from rackcast.errors import InputError, choices_for, warn

SMALLEST_JOB_BYTES = 2**29
"""A GPU with less free than this has no room for a process's context and a small network."""


class NoDeviceError(InputError):
    """The device that was named is absent, or cannot be used."""


class Device(NamedTuple):
    name: str
    description: str
    memory_bytes: int
    free_bytes: int


def available_devices() -> list[str]:
    """The devices of this machine that work, best first. It takes no memory on any of them."""
    faults = gpu_faults()
    cuda = [name for name in _cuda_names() if name not in faults]
    return [*cuda, *(["mps"] if torch.backends.mps.is_available() else []), "cpu"]


def gpu_faults() -> dict[str, str]:
    """For each GPU that is there but that torch cannot use, the cause and its remedy."""
    # They are counted by the driver's management library, which also answers where CUDA itself cannot start.
    if not (names := _cuda_names()):
        return {}
    _start_cuda_quietly()
    with contextlib.suppress(Exception):  # with PYTORCH_NVML_BASED_CUDA_CHECK, only the first real call finds out
        if torch.cuda.is_available():
            fault = f"torch {torch.__version__} has no code for its architecture. Install a build of torch that has"
            return {name: fault for name in names if not _has_code_for(name)}
    fault = (
        f"CUDA does not start, most often because the driver is too old for torch {torch.__version__}. "
        "Update the driver, or install a torch that is built for an older CUDA"
    )
    return dict.fromkeys(names, fault)


def automatic_devices() -> list[str]:
    """The available devices, with one warning about any GPU that is passed over."""
    if faults := gpu_faults():
        warn_once(f"{', '.join(faults)} cannot be used: {next(iter(faults.values()))}. Going on without it.")
    return available_devices()


def resolve_device(name: str = "auto") -> torch.device:
    """The device with this name; for `"auto"`, the GPU that had the most memory free when first asked, or the CPU."""
    if name == "cpu":
        return torch.device(name)
    if name == "auto":
        return torch.device(_roomiest(tuple(automatic_devices())))
    available = available_devices()
    wanted = name if name != "cuda" else available[0] if available[0].startswith("cuda") else "cuda:0"
    if wanted in available:
        return torch.device(wanted)
    if fault := gpu_faults().get(wanted):
        raise NoDeviceError(f"The device {name!r} cannot be used: {fault}; or use the device 'cpu'.")
    raise NoDeviceError(f"This machine has no device {name!r}. {choices_for(name, ['auto', *available])}")


def free_bytes(device: str) -> int | None:
    """What a job of this process could have of a GPU's memory now; None where torch cannot say."""
    try:
        if device == "mps":
            return max(0, torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory())
        return torch.cuda.mem_get_info(device)[0] if device != "cpu" and torch.cuda.is_available() else None
    except RuntimeError:  # too full for one more context, or held by a process in exclusive mode
        return 0


def list_devices() -> list[Device]:
    """The devices that work, best first, each with its `name`, `description`, `memory_bytes` and `free_bytes`."""
    devices = []
    for name in automatic_devices():
        if name.startswith("cuda"):
            properties = torch.cuda.get_device_properties(name)
            devices.append(Device(name, properties.name, properties.total_memory, free_bytes(name) or 0))
        elif name == "mps":
            devices.append(Device(name, "Apple GPU", torch.mps.recommended_max_memory(), free_bytes(name) or 0))
        else:
            devices.append(Device(name, f"{cpu_count()} cores", memory_limit(), free_memory()))
    return devices


@functools.cache
def warn_once(message: str) -> None:
    """Python's own record of the warnings shown is wiped whenever a library changes a filter."""
    warn(message)


@functools.cache
def _start_cuda_quietly() -> None:
    """torch warns of each fault once, and so do we. Filters are not safe to change often, since threads share them."""
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
        if torch.cuda.is_available():
            torch.cuda.init()


def _cuda_names() -> list[str]:
    return [f"cuda:{number}" for number in range(torch.cuda.device_count())]


def _has_code_for(device: str) -> bool:
    """Machine code runs on later GPUs of its own generation, and PTX ("compute_90") on all later ones."""
    built = re.findall(r"(sm|compute)_(\d+)(\d)", " ".join(torch.cuda.get_arch_list()) if torch.version.cuda else "")
    if not built:
        return True
    capability = torch.cuda.get_device_capability(device)
    return any(
        (int(major), int(minor)) <= capability and (kind == "compute" or int(major) == capability[0])
        for kind, major, minor in built
    )


@functools.cache
def _roomiest(devices: tuple[str, ...]) -> str:
    """Remembered, since a network and its batches must keep to one device."""
    free = {name: free_bytes(name) for name in devices if name != "cpu"}
    roomy = {name: size or 0 for name, size in free.items() if size is None or size >= SMALLEST_JOB_BYTES}
    if free and not roomy:
        warn(f"Other processes leave no room on {', '.join(free)}. Using the CPU.")
    return max(roomy, key=roomy.__getitem__, default="cpu")
