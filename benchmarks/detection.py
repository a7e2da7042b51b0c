"""How well the detectors find anomalies, and what their alarms are like for the person on call."""

import json
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer
from detect_data import SMD, Case, labelled_cases, responsible_channels, unlabelled_cases
from scipy import ndimage
from sklearn.ensemble import IsolationForest
from sklearn.metrics import average_precision_score

import rackcast
from rackcast.detection import AutoDetector, Detection
from rackcast.simulation import simulate_hall

GRACE, BRIDGE, RATE = 10, 5, 0.01
NAB_TRAINING_SHARE, SCORED_DAYS = 0.15, 14


def accuracy(
    data: Path, labels: bool = False, cases: Annotated[list[str] | None, typer.Option("--case")] = None
) -> None:
    """`auto` and each of its members on the labelled anomalies of public data. With --labels, they train on labels."""
    results = {}
    for case in (labelled_cases if labels else unlabelled_cases)(data):
        if not cases or case.name in cases:
            results[case.name] = measure(case, rackcast.detector("auto").fit(case.train, case.train_labels), data)
    summarise(results)


def nab(data: Path, detectors: Annotated[list[str] | None, typer.Option("--detector")] = None) -> None:
    """Events caught and false pages on the Numenta Anomaly Benchmark, on which no default was chosen."""
    windows = json.loads((data / "nab/combined_windows.json").read_text())
    results = {}
    for path in sorted(data.glob("nab/*/*.csv*")):
        name, rows = path.name.removesuffix(".gz"), rackcast.read(path)
        cut = int(NAB_TRAINING_SHARE * len(rows))
        train, test = rows[:cut], rows[cut:].dropna()
        labels = np.zeros(len(test), dtype=bool)
        for start, end in windows[f"{path.parent.name}/{name}"]:
            labels |= (test.index >= start) & (test.index <= end)
        raised = {
            "auto": rackcast.detector("auto", detectors=detectors or None).fit(train).detect(test).alarms,
            "moving median": moving_median(train.dropna(), test) > 1,
        }
        for model, alarms in raised.items():
            results[model, name] = on_call(alarms.to_numpy(), labels) | {"rows": len(test)}
    table = pd.DataFrame(results).T[["rows", "events", "caught", "false_pages", "false_alarms"]]
    totals = table.groupby(level=0).agg(dict.fromkeys(table, "sum") | {"false_alarms": "mean"})
    print(table.sort_index().round(4).to_string(), totals.round(4).to_string(), sep="\n\n")


def false_alarms(days: int = 7) -> None:
    """The share of alarms in a simulated hall where nothing goes wrong, after so many days of training."""
    percentages = {}
    for seed in range(100, 106):
        frame = simulate_hall(days=days + SCORED_DAYS, faults=0, seed=seed).frame
        cut = len(frame) * days // (days + SCORED_DAYS)
        auto = rackcast.detector("auto").fit(frame[:cut])
        models = {"auto": auto, **auto.detectors_}
        percentages[seed] = {name: 100 * model.detect(frame[cut:]).alarms.mean() for name, model in models.items()}
    table = pd.DataFrame(percentages)
    print(table.assign(mean=table.mean(axis=1)).round(2).to_string())


def measure(case: Case, auto: AutoDetector, data: Path) -> pd.DataFrame:
    """A row for each detector. The members of a fitted `auto` are those detectors with their default settings."""
    results = {}
    for name, model in {"auto": auto, **auto.detectors_}.items():
        found = model.detect(case.test)
        table = found.evaluate(case.labels)
        results[name] = {**table["detector"], **on_call(found.alarms.to_numpy(), case.labels)}
        if name == "auto":
            results["chance"] = {**table["chance"]}
        if case.name in SMD and case.train_labels is None:
            results[name] |= blame(found, data, case.name)
    forest = -IsolationForest(random_state=0).fit(case.train).score_samples(case.test)
    results["isolation forest"] = {"average_precision": average_precision_score(case.labels, forest)}
    plain = moving_median(case.train, case.test).fillna(0).to_numpy()
    results["moving median"] = {"average_precision": average_precision_score(case.labels, plain)}
    results["moving median"] |= on_call(plain > 1, case.labels)
    return pd.DataFrame(results).T


def blame(found: Detection, data: Path, machine: str) -> dict[str, float]:
    """Counts of anomalies: all, those whose most blamed channel is a labelled one, and those a guess would get."""
    anomalies = list(responsible_channels(data, machine))
    return {
        "anomalies": len(anomalies),
        "blamed_rightly": sum(found.blame[rows].sum().idxmax() in named for rows, named in anomalies),
        "by_guessing": np.sum([len(named) / found.blame.shape[1] for _, named in anomalies]),
    }


def summarise(results: dict[str, pd.DataFrame]) -> None:
    table = pd.concat(results)
    for measured in ("average_precision", "false_alarms", "event_f1"):
        print(measured, table[measured].unstack(0).round(3).to_string(), sep="\n", end="\n\n")
    counts = table.columns.intersection(
        ["false_pages", "events", "caught", "anomalies", "blamed_rightly", "by_guessing"]
    )
    by_detector = table.groupby(level=1)
    print(by_detector.mean().drop(columns=counts).join(by_detector[counts].sum()).round(3).to_string())


def on_call(alarms: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """The false alarms and false pages, the events caught, and the F1 of Garg et al. (2021).

    The `GRACE` rows after an event count neither way. A false page is a run of alarms that touches no event.
    """
    excused = np.convolve(labels, np.ones(GRACE + 1))[: len(labels)] > 0
    events, count = ndimage.label(labels)
    caught = len(set(events[alarms]) - {0})
    rows = np.flatnonzero(alarms)
    pages = np.split(rows, np.flatnonzero(np.diff(rows) > BRIDGE + 1) + 1) if len(rows) else []
    false_pages = sum(not excused[page[0] : page[-1] + 1].any() for page in pages)
    hits, misses = (alarms & labels).sum(), (alarms & ~excused).sum()
    precision, recall = hits / max(hits + misses, 1), caught / max(count, 1)
    return {
        "false_alarms": misses / (~excused).sum(),
        "false_pages": false_pages,
        "pages_per_1000": 1000 * false_pages / len(alarms),
        "events": count,
        "caught": caught,
        "event_f1": 2 * precision * recall / (precision + recall) if caught else 0.0,
    }


def moving_median(train: pd.DataFrame, test: pd.DataFrame) -> pd.Series:
    """Each later row's Mahalanobis distance from the median of the 120 before it, over a moving 99th percentile."""
    rows, known = pd.concat([train, test], ignore_index=True), slice(len(train))
    changes = (rows - rows.rolling(120, min_periods=1).median().shift()).fillna(0)
    units = ((changes - changes.iloc[known].mean()) / (changes.iloc[known].std() + 0.01)).to_numpy()
    covariance = np.atleast_2d(np.cov(units[known], rowvar=False)) + 0.01 * np.eye(units.shape[1])
    distances = pd.Series((units * np.linalg.solve(covariance, units.T).T).sum(axis=1))
    thresholds = distances.rolling(min(len(train), 10_000), min_periods=1).quantile(1 - RATE).shift()
    return (distances / thresholds).iloc[len(train) :]


EXPERIMENTS = (accuracy, nab, false_alarms)
