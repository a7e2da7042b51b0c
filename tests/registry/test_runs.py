from dataclasses import replace

import numpy as np

from rackcast_registry import Run, Task

OLD, NEW = Task(key="old", fingerprint="a"), Task(key="new", fingerprint="b", profile={"rows": 9})


def test_run_comes_back_as_it_went_in(store):
    run = Run(task="new", plugin="linear", settings={"ridge": 0.1}, score=0.5, scores={"mae": 2.0}, fit_s=1.5)
    assert store.runs.find() == []
    stored = store.runs.add(NEW, run)
    assert store.runs.find(task="new") == [stored] == [replace(run, id=stored.id, created_at=stored.created_at)]
    assert store.runs.tasks() == [NEW]


def test_undefined_scores_are_stored_as_none(store):
    store.runs.add(NEW, Run(task="new", plugin="naive", scores={"mase": float("nan")}, error="a\0b"))
    (run,) = store.runs.find()
    assert (run.scores, run.error) == ({"mase": None}, "ab")


def test_leaderboard_ranks_only_runs_on_the_latest_task_of_a_name(store):
    for task, name, score in [
        (OLD, "hall", 0.1),
        (NEW, "hall", 0.9),
        (NEW, "hall", 0.4),
        (NEW, "hall", None),
        (OLD, "x", 0.2),
    ]:
        store.runs.add(task, Run(task=task.key, plugin="linear", name=name, score=score))
    assert [run.score for run in store.runs.leaderboard("hall")] == [0.4, 0.9]
    assert [run.score for run in store.runs.leaderboard()] == [0.1, 0.2]
    assert store.runs.leaderboard("unknown") == []


def test_trials_are_the_scored_runs_of_studies_on_a_task_or_under_a_name(store):
    for trial, (task, name, study, score) in enumerate(
        [
            (NEW, None, "s", 0.1),
            (OLD, "hall", "s", 0.2),
            (OLD, None, "s", 0.3),
            (NEW, "hall", None, 0.4),
            (NEW, "hall", "s", None),
        ]
    ):
        store.runs.add(task, Run(task=task.key, plugin="linear", name=name, study=study, trial=trial, score=score))
    assert [run.score for run in store.runs.trials(task="new", name="hall")] == [0.1, 0.2]
    assert [run.score for run in store.runs.trials(task="new", name=None)] == [0.1]


def test_only_the_owner_of_a_running_trial_can_end_it(store):
    trial = Run(task="new", plugin="linear", status="running", study="s", trial=0, owner="first")
    claimed = store.runs.claim(NEW, trial)
    assert store.runs.claim(NEW, replace(trial, owner="second")) is None
    ended = replace(claimed, status="ok", owner=None)
    assert [store.runs.update(ended, owned_by=owner) for owner in ("second", "first", "first")] == [False, True, False]


def test_cache_returns_whole_entries_or_nothing_and_gc_empties_it(store, sql, add):
    store.cache.put("kept", {"a": b"weights", "b": b"2"})
    store.cache.put("damaged", {"a": b"weights", "c": b"333"})
    sql("DELETE FROM rackcast_chunks WHERE length(data) = 3")
    assert (store.cache.get("kept"), store.cache.get("damaged")) == ({"a": b"weights", "b": b"2"}, None)
    add()
    assert (store.gc(), store.cache.get("kept"), store.verify()) == (4, None, [])


def test_leaderboard_stays_while_newer_runs_have_no_score(store):
    store.runs.add(OLD, Run(task="old", plugin="linear", name="hall", score=0.1))
    store.runs.add(NEW, Run(task="new", plugin="linear", name="hall", status="failed"))
    assert [run.score for run in store.runs.leaderboard("hall")] == [0.1]


def test_undecodable_file_name_and_class_are_stored_as_text(store):
    store.runs.add(NEW, Run(task="new", plugin="naive", settings={"dtype": np.float32}, error="S\udcfcd.csv"))
    (run,) = store.runs.find()
    assert (run.settings, run.error) == ({"dtype": "<class 'numpy.float32'>"}, r"S\udcfcd.csv")
