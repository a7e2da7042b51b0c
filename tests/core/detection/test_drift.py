"""A detector that is left running: what it follows, what it does not, and the state that it carries."""

import copy
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rackcast
from rackcast import InputError

DAY = 96
TRAINED = 14 * DAY
RELEASED = Path(__file__).parents[2] / "fixtures" / "1"


def fitted(rows, name="auto", **chosen):
    members = {"detectors": ["rules", "neighbours", "residual"]} if name == "auto" else {}
    return rackcast.detector(name, **members, **chosen).fit(rows[:TRAINED])


def of_kind(found, kind):
    events = found.events()
    return events[events["kind"] == kind]


@pytest.fixture(scope="module")
def model(hall):
    return fitted(hall())


@pytest.mark.parametrize("name", ["auto", "neighbours", "residual", "rules"])
def test_slow_drift_keeps_to_the_rate_and_hides_no_fault(hall, name):
    rows = hall(days=56)
    rows.iloc[TRAINED:, 0] += np.linspace(0, 15, 42 * DAY)
    rows.iloc[-DAY : -DAY + 12, 0] += 15
    alarms = fitted(rows, name).detect(rows[TRAINED:]).alarms
    assert alarms.iloc[:-DAY].mean() < 0.02
    assert alarms.iloc[-DAY : -DAY + 12].all()


def test_without_adapting_the_threshold_and_the_levels_stay(hall):
    rows = hall()
    rows.iloc[TRAINED:, 0] += 5
    found = fitted(rows, "neighbours", adapt=False).detect(rows[TRAINED:])
    assert found.alarms.all()
    assert of_kind(found, "new normal").empty


def test_without_adapting_an_update_scores_nothing_and_still_gives_the_context(hall, monkeypatch):
    rows = hall()[: TRAINED + 40]
    model = fitted(rows, "neighbours", adapt=False)
    at_once = model.transform_scores(rows[TRAINED:])
    with monkeypatch.context() as patch:
        patch.setattr(type(model), "_parts", lambda *_: pytest.fail("update scored rows"))
        model.update(rows[TRAINED:-20])
    pd.testing.assert_series_equal(model.transform_scores(rows[-20:]), at_once[-20:])


@pytest.mark.parametrize(("setting", "length"), [(None, DAY), ("6h", 24), (3 * DAY, 3 * DAY)])
def test_a_new_level_is_an_alarm_until_it_has_lasted_and_then_a_new_normal(hall, setting, length):
    rows, start = hall(), 16 * DAY + 5
    rows.iloc[start:, 0] += 5
    found = fitted(rows, new_normal_after=setting).detect(rows[start:])
    assert found.alarms.iloc[:length].all()
    assert found.alarms.iloc[round(1.4 * length) :].mean() < 0.02
    (normal,) = of_kind(found, "new normal").itertuples()
    assert (normal.channels, normal.reading - normal.expected) == (["inlet"], pytest.approx(5, abs=0.3))
    since = pd.Timestamp(normal.summary.removeprefix("a new normal since ").split(": ")[0])
    assert abs(since - rows.index[start]) <= pd.Timedelta("15min") * length / 8


def test_a_new_normal_says_since_when_though_it_began_before_the_last_update(hall):
    rows, start = hall(), 16 * DAY
    rows.iloc[start:, 0] += 5
    detector = fitted(rows, "neighbours").update(rows[: start + DAY])
    (normal,) = of_kind(detector.detect(rows[start + DAY :]), "new normal").itertuples()
    assert normal.summary.startswith(f"a new normal since {rows.index[start]}: inlet reads about")
    assert normal.reading - normal.expected == pytest.approx(5, abs=0.3)


def test_a_small_fault_is_found_on_either_sensor_after_a_new_normal(hall, model):
    rows = hall()
    rows.iloc[15 * DAY :, 0] += 50
    rows.iloc[18 * DAY : 18 * DAY + 12, 0] += 2.5
    rows.iloc[20 * DAY : 20 * DAY + 12, 1] += 2.5
    alarms = model.detect(rows).alarms
    assert all(alarms.iloc[day * DAY : day * DAY + 12].mean() > 0.8 for day in (18, 20))


def test_a_sensor_that_stays_noisier_becomes_normal(hall, model):
    rows = hall()
    rows.iloc[15 * DAY :, 0] += np.random.default_rng(1).normal(0, 2, 13 * DAY)
    found = model.detect(rows)
    assert found.alarms.iloc[17 * DAY :].mean() < 0.02
    assert of_kind(found, "new normal")["channels"].tolist() == [["inlet"]]


@pytest.mark.parametrize(("hours", "size"), [(6, 10), (6, 2), (20, -4), (40, 6)])
def test_one_fault_is_one_event_and_does_not_echo(hall, model, hours, size):
    rows, start, end = hall(), 15 * DAY + 4, 15 * DAY + 4 + 4 * hours
    rows.iloc[start:end, 0] += size
    found = model.detect(rows)
    assert found.alarms.iloc[start : min(end, start + DAY)].mean() > 0.9
    assert found.alarms.iloc[end + 5 :].mean() < 0.02
    assert len(of_kind(found[start : end + 5], "shift")) == 1


def test_repeated_faults_do_not_become_normal(hall, model):
    rows, starts = hall(), range(15 * DAY, 27 * DAY, 110)
    for start in starts:
        rows.iloc[start : start + 12, 0] += 3
    alarms = model.detect(rows).alarms
    assert all(alarms.iloc[start : start + 12].mean() > 0.7 for start in starts)


def test_a_threshold_that_faults_in_training_set_too_high_sinks(hall):
    rows = hall(days=70)
    rows.iloc[50:TRAINED:100, 0] += 3
    rows.iloc[[15 * DAY, 69 * DAY], 0] += 3
    severity = fitted(rows).detect(rows[TRAINED:]).severity
    assert severity.iloc[-DAY] > 1.15 * severity.iloc[DAY]


def test_a_run_of_clear_faults_does_not_hide_a_slight_one(hall, model):
    calm, slight = hall(), slice(26 * DAY, 26 * DAY + 12)
    calm.iloc[slight, 1] += 1.5
    troubled = calm.copy()
    for start in range(15 * DAY, 25 * DAY, 110):
        troubled.iloc[start : start + 12, 0] += 50
    alone, after = (model.detect(rows).severity.iloc[slight].mean() for rows in (calm, troubled))
    assert after > 0.9 * alone > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_a_disk_that_fills_at_its_usual_rate_is_no_anomaly_but_a_sudden_rise_is(hall, seed):
    rows = hall(seed=seed)
    rows["outlet"] = 100 + np.random.default_rng(seed).normal(0.05, 0.1, len(rows)).cumsum()
    rows.iloc[-20:, 1] += 15
    detector = rackcast.detector("auto", detectors=["rules", "neighbours", "residual"]).fit(rows[: 7 * DAY])
    alarms = detector.detect(rows[7 * DAY :]).alarms
    assert alarms.iloc[:-20].mean() < 0.03
    assert alarms.iloc[-20:].all()


@pytest.mark.parametrize("direction", [1, -1])
def test_a_disk_that_is_emptied_is_one_short_event(hall, direction):
    rows, emptied = hall(), 17 * DAY + 5
    used = np.random.default_rng(0).normal(0.05, 0.1, len(rows)).cumsum()
    used[emptied:] -= 60
    rows["outlet"] = 200 + direction * used
    alarms = fitted(rows).detect(rows).alarms
    assert alarms.iloc[emptied]
    assert alarms.iloc[emptied + DAY // 6 : emptied + 2 * DAY].mean() < 0.05


@pytest.mark.parametrize("stages", [(6, 12), (12, 6), (6, 12, 6)])
def test_the_end_of_a_long_fault_that_moved_in_stages_is_no_alarm(hall, model, stages):
    rows, end = hall(), (15 + 2 * len(stages)) * DAY
    rows.iloc[15 * DAY : end, 0] += np.repeat(stages, 2 * DAY)
    assert model.detect(rows).alarms.iloc[end + 5 : end + DAY].mean() < 0.1


def test_a_meter_whose_rate_has_changed_for_good_becomes_normal(hall):
    rows = hall()
    rows.iloc[16 * DAY :, 1] += 20
    rows["outlet"] = 1e6 + rows["outlet"].cumsum()
    found = fitted(rows).detect(rows)[16 * DAY :]
    assert found.alarms.iloc[:DAY].all()
    assert found.alarms.iloc[2 * DAY :].mean() < 0.02


@pytest.mark.parametrize("start", ["2025-03-13", "2025-10-09", "2025-03-22"])
def test_a_change_of_the_clock_is_no_anomaly(hall, start):
    rows = hall()
    rows.index = pd.date_range(start, periods=len(rows), freq="15min", tz="Europe/Berlin")
    # The inlet follows the sun, and the load the office's hours.
    rows["load"] = 30 * rows.index.hour.isin(range(8, 18)) + np.random.default_rng(1).normal(50, 0.5, len(rows))
    found = fitted(rows).detect(rows[TRAINED:])
    assert found.alarms.mean() < 0.02
    assert found.severity.max() < 2


@pytest.mark.parametrize(
    ("spoil", "channel"),
    [(lambda old: old + 15, "outlet"), (lambda old: old + 15, "inlet"), (lambda old: old * 0, "outlet")],
)
def test_an_incident_in_training_blinds_no_sensor(hall, spoil, channel):
    rows = hall()
    for hours in (slice("2025-01-09 02:00", "2025-01-09 04:00"), slice("2025-01-18 10:00", "2025-01-18 16:00")):
        rows.loc[hours, channel] = spoil(rows.loc[hours, channel])
    rows.iloc[17 * DAY : 17 * DAY + 24, 0] += 2
    alarms = fitted(rows).detect(rows[TRAINED:]).alarms
    assert alarms.iloc[3 * DAY : 3 * DAY + 24].mean() > 0.9
    assert alarms.drop(alarms.index[3 * DAY : 3 * DAY + 28]).mean() < 0.02


def test_a_weekly_job_in_training_is_no_incident(hall):
    rows = hall()
    rows.loc[(rows.index.day_of_week == 2) & (rows.index.hour < 3), "inlet"] += 8
    assert fitted(rows, "neighbours").detect(rows[TRAINED:]).alarms.mean() < 0.015


@pytest.mark.parametrize("in_training", [False, True])
def test_missing_readings_hide_no_fault(hall, in_training):
    rows, fault = hall(), slice(17 * DAY, 17 * DAY + 24)
    rows.iloc[fault, 0] += 3
    lost = np.random.default_rng(1).random(rows.shape) < 0.3
    lost[:TRAINED] &= in_training
    rows = rows.mask(lost)
    alarms = fitted(rows).detect(rows).alarms
    assert alarms.iloc[fault][rows["inlet"].iloc[fault].notna()].mean() > 0.85


def test_labels_lengthen_the_time_that_a_change_must_last(hall):
    labels = (np.arange(TRAINED) >= 500) & (np.arange(TRAINED) < 700)
    assert rackcast.detector("rules").fit(hall()[:TRAINED], labels).new_normal_rows_ == 400


@pytest.mark.parametrize(("setting", "message"), [("soon", "not a duration"), ("6h", "have no times")])
def test_a_settling_time_that_cannot_be_used_is_explained(hall, setting, message):
    with pytest.raises(InputError, match=message):
        fitted(hall().reset_index(drop=True), "rules", new_normal_after=setting)


@pytest.fixture(scope="module")
def eventful(hall):
    """A detector, and later rows with a shift, drift, a meter, gaps, a stuck sensor and a change of the clock."""
    rows = hall(days=22)
    rows.index = pd.date_range("2025-03-14", periods=len(rows), freq="15min", tz="Europe/Berlin")
    rows.iloc[15 * DAY :, 0] += np.linspace(5, 8, 7 * DAY)
    rows["meter"] = (rows["inlet"] + rows["outlet"]).cumsum()
    rows.iloc[18 * DAY : 20 * DAY, 1] = 21.0
    rows.iloc[17 * DAY : 17 * DAY + 30] = np.nan
    rows = rows.mask(np.random.default_rng(2).random(rows.shape) < 0.03)
    return fitted(rows), rows[TRAINED:].dropna(how="all")


@settings(max_examples=5, deadline=None, derandomize=True)
@given(cuts=st.sets(st.integers(1, 700), min_size=2, max_size=8))
def test_scoring_in_chunks_equals_scoring_at_once(eventful, cuts):
    detector, rows = copy.deepcopy(eventful[0]), eventful[1]
    together, apart, edges = detector.detect(rows), [], sorted({0, *cuts, min(cuts) + 1, len(rows)})
    for start, end in pairwise(edges):
        apart.append(detector.detect(rows[start:end]))
        detector.update(rows[start:end])
    np.testing.assert_allclose(pd.concat(found.scores for found in apart), together.scores, rtol=1e-4, atol=1e-5)
    assert sum(len(of_kind(found, "new normal")) for found in apart) == len(of_kind(together, "new normal")) > 0


def test_the_state_is_stored_with_the_detector(eventful):
    detector, rows = copy.deepcopy(eventful[0]), eventful[1]
    together = detector.transform_scores(rows)
    with rackcast.Registry() as registry:
        loaded = registry.load(registry.save("hall", detector.update(rows[:430])).ref)
    np.testing.assert_allclose(loaded.transform_scores(rows[430:]), together[430:], rtol=1e-4, atol=1e-5)


def test_rows_that_are_given_again_move_nothing(eventful):
    detector, rows = copy.deepcopy(eventful[0]), eventful[1]
    together = detector.transform_scores(rows)
    detector.update(rows[:150]).update(rows[100:200]).update(rows[:180])
    np.testing.assert_allclose(detector.transform_scores(rows[50:])[150:], together[200:], rtol=1e-4, atol=1e-5)


def test_arrays_that_are_all_numbered_from_zero_follow_each_other(hall):
    values = hall().to_numpy(copy=True)
    values[TRAINED:, 0] += 5
    detector = fitted(values, "neighbours")
    for chunk in np.split(values[TRAINED:-DAY], 13):
        detector.update(chunk)
    assert detector.detect(values[-DAY:]).alarms.mean() < 0.1
    assert len(detector.recent_) < 2 * DAY


@pytest.mark.parametrize("name", ["auto", "neighbours", "rules"])
def test_a_detector_that_the_first_release_stored_does_not_adapt(name):
    with rackcast.Registry() as registry:
        stored = registry.load(registry.import_model(RELEASED / f"detector-{name}.zip").ref)
    last = stored.recent_
    times = pd.date_range(last.index[-1], periods=1001, freq=last.index.freq)[1:]
    rows = pd.DataFrame(np.random.default_rng(0).normal(1e4, 1, (1000, last.shape[1])), times, last.columns)
    found = stored.update(rows[:900]).detect(rows[900:])
    assert found.alarms.all()
    assert found.events()["kind"].tolist() == ["shift"]
