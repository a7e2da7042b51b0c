import re

import numpy as np
import pandas as pd
import pytest

import rackcast
from samples import sensors


@pytest.fixture
def racks():
    return pd.DataFrame({f"rack{number:02d}": sensors(seed=number)["temp"] for number in range(30)})


def captions(page):
    """Of each plot: its first line, and its marks."""
    found = re.findall(r"<figcaption>(.*?)\n(.*?)</figcaption>", page, re.DOTALL)
    return [(title, re.findall(r"<mark>(.*?)</mark>", rest)) for title, rest in found]


def test_wide_forecast_report_opens_at_the_channels_that_matter_and_lists_all(racks, monkeypatch):
    monkeypatch.setattr("rackcast._report.forecast._MOST_PLOTS", 14)
    racks.iloc[-1, 21] = 90
    racks.iloc[-9:, 25] = np.nan
    racks.iloc[-20, 27] = 90
    racks.loc[racks.index.hour >= 8, "rack03"] = np.nan  # silent now, as on every day
    page = rackcast.forecast(racks, 4, model="naive", above={"rack29": 15, "rack00": 99}).to_html()
    shown, folded = page.split("<details>")
    assert [(title, marks[:1]) for title, marks in captions(shown)[:4]] == [
        ("rack29", ["likely to cross"]),
        ("rack21", ["has just leapt"]),
        ("rack25", ["silent"]),
        ("rack27", ["wild readings"]),
    ]
    assert [marks for _, marks in captions(page)[4:]] == [[]] * 10
    assert len(captions(folded)) == 2
    assert sorted(re.findall(r"<td>(rack\d+)</td>", folded)) == list(racks)


def test_narrow_forecast_report_keeps_the_order_of_the_file():
    page = rackcast.forecast(sensors(), 4, model="naive").to_html()
    assert captions(page) == [("temp", []), ("power", [])]
    assert "<details>" not in page


def test_detection_report_opens_at_what_is_still_going_on(racks):
    racks.iloc[250:256, 7] += 90
    racks.iloc[-30:, 19] = np.nan
    page = rackcast.detect(racks, model="rules").to_html()
    assert re.findall(r'<a href="#event-\d+">(\w+)</a>', page) == ["rack19", "rack07"]
    assert captions(page)[0] == ("Silent in rack19", ["still going on"])


def test_detection_report_names_a_fault_that_falls_within_another_channels_event(racks):
    racks.iloc[-15:, 7] += 60
    racks.iloc[[-80, -3], 12] += 200  # the first is an event of its own
    page = rackcast.detect(racks, model="rules").to_html()
    assert re.findall(r"<b>(\w+)</b> at ([\d :-]+)", page) == [("rack12", str(racks.index[-3]))]


def test_channels_that_share_a_unit_share_a_note(racks, tmp_path):
    (racks.astype(str) + " °C").assign(load="5 kW").to_csv(tmp_path / "racks.csv")
    notes = [note.text for note in rackcast.inspect(tmp_path / "racks.csv").notes if " in " in note.text]
    assert notes[:2] == ["'rack00', 'rack01', 'rack02', 'rack03', 'rack04' and 25 more are in °C.", "'load' is in kW."]
