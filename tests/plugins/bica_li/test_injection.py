from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import average_precision_score

import rackcast
from rackcast.detection._rows import as_history
from rackcast.forecasting import Window
from rackcast_bica_li import BiCALIDetector
from rackcast_bica_li._choice import USUAL, Half, best, candidates, halves
from rackcast_bica_li._examples import Examples, Injection, Lesson

SMALL = {"context_length": 8, "horizon": 2, "lstm_size": 4, "width": 8, "batch_size": 32, "learning_rate": 0.02}
FEW, NONE = Injection(0.1, 3), Injection(0, 3)


def pump(runs=5, seed=0):
    """In each run of 300 rows the flow sags for a while. Two temperatures drift together, unrelated to it."""
    rng, place = np.random.default_rng(seed), np.arange(300 * runs)
    labels = (place % 300 >= 150) & (place % 300 < 220)
    rows = pd.DataFrame({"flow": rng.normal(0, 0.6, len(place)) - labels})
    rows[["motor", "water"]] = np.sin(place / 150)[:, None] + rng.normal(0, 0.05, (len(place), 2))
    return rows, labels


def test_with_more_drift_and_no_faults_injected_it_carries_over_to_a_run_whose_temperatures_part():
    rows, labels = pump(4)
    rows.loc[900:1020, "motor"] += 2

    def precision(faults, drift):
        model = BiCALIDetector(**SMALL, max_steps=100, injected_faults=faults, injected_drift=drift)
        assert model.fit(rows[:900], labels[:900]).injection_["reason"] == "given in the settings"
        return average_precision_score(labels[900:], model.transform_scores(rows[900:]))

    assert precision(*NONE) > max(0.85, precision(*USUAL) + 0.1)


@pytest.mark.parametrize(("found", "winner"), [([0.9] * 6, USUAL), ([0.6, 0.6, 0.7, 0.7, 0.9, 0.9], NONE)])
def test_after_its_trials_it_is_the_very_model_that_the_winning_settings_give(monkeypatch, found, winner):
    (rows, labels), precisions = pump(), iter(found)
    monkeypatch.setattr(Half, "average_precision", lambda *_: next(precisions))
    chosen, given = (
        BiCALIDetector(**SMALL, max_steps=6, **settings).fit(rows, labels)
        for settings in ({}, {"injected_faults": winner.faults, "injected_drift": winner.drift})
    )
    assert chosen.injection_trials_[["earlier", "later"]].to_numpy().ravel().tolist() == found
    pd.testing.assert_series_equal(chosen.transform_scores(rows), given.transform_scores(rows))


def test_where_each_fault_is_of_a_new_kind_it_keeps_injecting_faults():
    rows, labels = pd.DataFrame(np.random.default_rng(0).normal(size=(1200, 4))), np.zeros(1200, dtype=bool)
    for channel, start in enumerate(range(100, 1200, 300)):
        labels[start : start + 20] = True
        rows.iloc[start : start + 20, channel] += 8 * (-1) ** channel
    model = BiCALIDetector(**SMALL, max_steps=90).fit(rows, labels)
    assert model.injection_ == {"faults": 0.35, "drift": 1, "reason": "chosen on held-out labelled events"}


def test_no_trial_is_scored_on_rows_that_it_learnt_from(monkeypatch):
    (rows, labels), pairs = pump(), []

    def record(half, trial):
        pairs.append((set(half.history.index), set(trial._histories[()].index)))
        return 0.5

    monkeypatch.setattr(Half, "average_precision", record)
    BiCALIDetector(**SMALL, max_steps=6).fit(rows, labels)
    assert len(pairs) == 6
    assert all(scored and learnt and not scored & learnt for scored, learnt in pairs)


@pytest.mark.parametrize(
    ("few", "none", "expected"),
    [
        ((0.8, 0.9), (0.9, 0.9), NONE),
        ((0.9, 0.9), (0.8, 0.9), FEW),
        ((0.31, 0.9), (0.3, 0.91), USUAL),
        ((0.49, 1.0), (0.3, 0.9), USUAL),  # better, but it still misses the earlier events
        ((1.0, 0.8), (0.3, 0.9), USUAL),  # better in the mean, but worse on the later events
    ],
)
def test_the_usual_injection_gives_way_only_to_one_that_finds_both_halves_and_loses_on_neither(few, none, expected):
    assert best({USUAL: (0.3, 0.9), FEW: few, NONE: none}) == expected


def test_a_gain_that_a_seed_could_bring_changes_nothing():
    assert best({USUAL: (0.9, 0.9), NONE: (0.91, 0.92)}) == USUAL


def test_a_setting_that_is_given_holds_in_every_candidate():
    assert candidates("auto", "auto") == [USUAL, FEW, NONE]
    assert candidates(0.2, "auto") == [(0.2, 1), (0.2, 3)]
    assert candidates("auto", 0) == [(0.35, 0), (0.1, 0), (0, 0)]


def test_the_halves_are_cut_between_events():
    rows, labels = pump(3)
    earlier, later = halves(as_history(rows, 0), labels, np.ones(900, dtype=bool), 50)
    assert (earlier.labels.sum(), later.labels.sum()) == (140, 70)
    assert earlier.history.index.append(later.history.index).equals(rows.index)


def test_the_sample_of_a_long_half_gives_the_average_precision_of_all_its_rows():
    rng = np.random.default_rng(0)
    labels = rng.random(40_000) < 0.05
    logits = rng.normal(1.5 * labels)
    trial = SimpleNamespace(_assess=lambda _, origins: (None, logits[origins - 1]))
    sampled = Half(None, labels, np.ones_like(labels)).average_precision(trial)
    assert sampled == pytest.approx(average_precision_score(labels, logits), abs=0.03)


@pytest.mark.parametrize(
    ("runs", "settings", "reason"),
    [(1, {}, "too few"), (2, {"context_length": 64}, "too few"), (4, {"max_time_s": 1e-6}, "too little time")],
)
def test_without_the_means_to_choose_it_keeps_the_usual_and_says_why(runs, settings, reason):
    model = BiCALIDetector(**SMALL | settings, max_steps=12).fit(*pump(runs))
    assert model.injection_trials_.empty
    assert model.remarks_[0].startswith("bica-li injected faults into 35 % of its examples, and 1 x the drift")
    assert reason in model.remarks_[0]


def test_trials_bear_a_meter_and_sensors_that_are_silent_or_flat_in_one_half(recwarn):
    rows, labels = pump()
    rows = rows.assign(meter=np.arange(1500.0), late=rows["flow"][1000:], fan=rows["flow"].where(rows.index < 400, 0))
    model = BiCALIDetector(**SMALL, max_steps=6).fit(rows, labels)
    assert np.isfinite(model.injection_trials_.to_numpy()).sum() == 12
    assert [str(warning.message) for warning in recwarn if warning.category is rackcast.RackcastWarning] == []


def test_the_choice_is_printed_and_stored():
    rows, labels = pump()
    rows = rows.assign(fault=labels.astype(int)).set_axis(pd.date_range("2025-01-06", periods=1500, freq="min"))
    with rackcast.Registry() as registry:
        model = BiCALIDetector(**SMALL, max_steps=6)
        result = rackcast.detect(rows, model=model, labels="fault", name="pump", registry=registry)
        loaded = registry.load(result.version.ref)
    assert any(line.startswith("bica-li injected") and "held-out" in line for line in result.summary)
    assert result.version.details["injection"] == loaded.injection_ == result.model.injection_
    pd.testing.assert_frame_equal(loaded.injection_trials_, result.model.injection_trials_)


def drawn(faults=0.0, drift=0.0, labelled_share=0.0):
    """What was added to the last row of many examples, and their labels. Two channels drift as one."""
    levels = np.repeat([-2, -1, 0, 1, 2], 100).astype(np.float32)
    history = as_history(pd.DataFrame({"a": levels, "b": levels, "steady": 0 * levels}), 0)
    lesson = Lesson(np.arange(500) % 100 == 50, Injection(faults, drift), labelled_share, oddness=False)

    def zeros(_, origins, __):
        return Window(*(torch.zeros(len(origins), 4, 3) for _ in range(7)))

    window, _ = Examples(history, lesson, np.zeros(3, dtype=bool), 500).draw(4000, np.random.default_rng(0), zeros)
    return window.past[:, -1].numpy(), window.anomalous.numpy()


def test_with_nothing_injected_examples_are_as_read_and_labels_as_rare_as_they_are():
    added, anomalous = drawn()
    assert not added.any()
    assert anomalous.mean() == pytest.approx(0.01, abs=0.005)
    assert drawn(labelled_share=0.2)[1].mean() == pytest.approx(0.21, abs=0.01)


def test_the_share_of_examples_with_a_fault_follows_the_setting():
    added, anomalous = drawn(faults=0.2)
    assert added.any(axis=1).mean() == pytest.approx(0.2 * 0.75, abs=0.01)  # a quarter have ended by the last row
    assert anomalous[added.any(axis=1)].all()


@pytest.mark.parametrize(("drift", "correlation"), [(0.5, 1), (1, 1), (3, 1 / 9)])
def test_drift_is_a_multiple_of_each_channels_own_and_independent_beyond_that_of_the_history(drift, correlation):
    added, _ = drawn(drift=drift)
    assert added.std(axis=0) == pytest.approx(drift * np.sqrt(10) * np.array([1, 1, 0]), rel=0.05)
    assert np.corrcoef(added[:, :2].T)[0, 1] == pytest.approx(correlation, abs=0.05)
