"""The labelled cases that detectors are measured on. docs/detecting.md lists the sources."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

SMD = ("machine-1-6", "machine-2-1", "machine-3-4")
ASD = ("omi-1", "omi-2", "omi-3")


class Case(NamedTuple):
    name: str
    train: pd.DataFrame
    train_labels: np.ndarray | None
    test: pd.DataFrame
    labels: np.ndarray


def unlabelled_cases(data: Path) -> Iterator[Case]:
    """The published splits, whose training parts have no labels."""
    parts = ("train", "test", "test_label")
    stems = {name: [data / "smd" / part / f"{name}.txt" for part in parts] for name in SMD}
    stems |= {name: [data / "asd" / f"{name}_{part}.csv" for part in parts] for name in ASD}
    for name, paths in stems.items():
        train, test, labels = (pd.read_csv(next(path.parent.glob(f"{path.name}*")), header=None) for path in paths)
        yield Case(name, train, None, test, labels[0].to_numpy() > 0)


def halved(case: Case) -> Case:
    """The labelled part of a case, cut so that half of its anomalies come first."""
    starts = np.flatnonzero(np.diff(case.labels.astype(int)) > 0)
    cut = (starts[len(starts) // 2 - 1] + starts[len(starts) // 2]) // 2
    later = case.test[cut:].reset_index(drop=True)
    return Case(case.name, case.test[:cut], case.labels[:cut], later, case.labels[cut:])


def skab_runs(data: Path, runs: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """The sensors and the labels of these runs, one after another."""
    rows = pd.concat([pd.read_csv(data / f"skab/{run}.csv", sep=";", index_col=0) for run in runs], ignore_index=True)
    return rows.iloc[:, :8], rows["anomaly"].to_numpy() > 0


def labelled_cases(data: Path) -> Iterator[Case]:
    """SMD's test parts, halved; and SKAB's valve faults, by run."""
    yield from (halved(case) for case in unlabelled_cases(data) if case.name in SMD)
    train = skab_runs(data, ["valve1/0", "valve1/1", "valve1/2"])
    yield Case("skab-valve", *train, *skab_runs(data, ["valve1/3", "valve2/0"]))


def responsible_channels(data: Path, name: str) -> Iterator[tuple[slice, set[int]]]:
    """For each anomaly of an SMD machine, its rows and the columns that its labellers named."""
    for line in (data / "smd/interpretation_label" / f"{name}.txt").read_text().split():
        rows, columns = line.split(":")
        yield slice(*map(int, rows.split("-"))), {int(column) - 1 for column in columns.split(",")}
