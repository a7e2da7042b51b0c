"""Each case runs in a new process, since the allocator's state belongs to the whole process."""

import json
import os
import platform
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's allocator is tuned")

BLOCK_MB = 200
PROGRAM = f"""
import json
import psutil
import torch
from rackcast.training import NeuralEstimator

def resident_mb():
    return psutil.Process().memory_info().rss / 2**20

def held_after_freeing_a_block():
    before = resident_mb()
    bytearray(b"x") * ({BLOCK_MB} * 2**20)
    return resident_mb() - before

class Probe(NeuralEstimator):
    def _new_network(self):
        return torch.nn.Linear(1, 1)

def loss(batch):
    held["during"] = held_after_freeing_a_block()
    held["peak"] = resident_mb()
    raise KeyboardInterrupt

held = dict()
try:
    Probe()._fit_network(lambda rng: None, loss)
except KeyboardInterrupt:
    held["returned"] = held["peak"] - resident_mb()
held["after"] = held_after_freeing_a_block()
print(json.dumps(held))
"""


def blocks_held(**variables):
    untuned = {name: value for name, value in os.environ.items() if not name.startswith(("MALLOC_", "GLIBC_"))}
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], env=untuned | variables)
    return {moment: round(megabytes / BLOCK_MB) for moment, megabytes in json.loads(output).items()}


def test_freed_memory_is_kept_only_until_training_ends_however_it_ends():
    held = blocks_held()
    assert (held["during"], held["returned"], held["after"]) == (1, 1, 0)


def test_an_allocator_that_the_user_tuned_is_left_alone():
    assert blocks_held(MALLOC_MMAP_MAX_="65536")["during"] == 0
