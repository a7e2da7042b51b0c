"""Encodings, separators, preambles and numbers."""

import numpy as np
import pytest

import rackcast

T = [f"2025-03-14 0{hour}:00" for hour in range(6)]
PLAIN = "time,temp,power\n" + "".join(f"{T[n]},2{n}.5,{n}00\n" for n in range(1, 5))
VALUES = {"temp": [21.5, 22.5, 23.5, 24.5], "power": [100, 200, 300, 400]}
HEADER, *ROWS = PLAIN.splitlines()


def lines(*parts):
    return "\n".join(parts) + "\n"


def column(*cells, separator=";", name="x"):
    return lines(f"time{separator}{name}", *(f"{time}{separator}{cell}" for time, cell in zip(T, cells, strict=False)))


LAYOUTS = {
    "semicolons": PLAIN.replace(",", ";"),
    "semicolon and tab": PLAIN.replace(",", ";\t"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "spaces": PLAIN.replace(",", "   "),
    "declared separator": "sep=^\n" + PLAIN.replace(",", "^"),
    "quotes after spaces": lines(*('"' + line.replace(",", '", "') + '"' for line in PLAIN.splitlines())),
    "carriage returns": PLAIN.replace("\n", "\r"),
    "title": "Hall A\n\n" + PLAIN,
    "export details": "Exported,2025-04-01,\nSite,Hall A,\n" + PLAIN,
    "comments": "# logger 7, rev 2, ok\n" + PLAIN,
    "commented header": "# " + PLAIN,
    "units": lines(HEADER, "UTC+x,°C,W", *ROWS).replace("UTC+x", ""),
    "group names": ",Rack,Rack\n" + PLAIN,
    "footer": PLAIN + "\n(4 rows affected)\nTotal,92,1000\n",
    "repeated header": lines(HEADER, *ROWS[:2], HEADER, *ROWS[2:]),
    "reordered header": lines(HEADER, *ROWS[:2], "power,time,temp", f"300,{T[3]},23.5", f"400,{T[4]},24.5"),
    "empty rows and columns": lines(HEADER + ",,", *(f"{row},,\n,,,,\n  " for row in ROWS)),
    "trailing separator in the data only": lines(HEADER, *(f"{row}," for row in ROWS)),
    "row numbers without a name": lines(HEADER, *(f"{number},{row}" for number, row in enumerate(ROWS, 1))),
    "cells guarded as text": lines(HEADER, *('="' + row.replace(",", '",="') + '"' for row in ROWS)),
    "code fence": f"```csv\n{PLAIN}```\n",
    "runs of NUL": PLAIN.replace(T[3], "\0\0\0" + T[3]),
    "note over two lines": lines("time,note,temp,power", *(row.replace(",", ',"a\nb",', 1) for row in ROWS)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_does_not_change_the_values(read, layout):
    frame = read(LAYOUTS[layout])
    assert frame.to_dict("list") == VALUES
    assert frame.index.strftime("%Y-%m-%d %H:%M").tolist() == T[1:5]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8", "温度 °C"),
        ("utf-8-sig", "Température"),
        ("utf-16", "Θερμοκρασία"),
        ("utf-16-be", "Süd"),
        ("cp1252", "Außentemperatur °C"),
        ("cp1251", "Температура воздуха в серверной"),
        ("gb18030", "机房冷通道温度传感器"),
    ],
)
def test_names_in_any_encoding_are_kept_as_written(read, encoding, name):
    assert list(read(PLAIN.replace("temp", name).encode(encoding))) == [name, "power"]


def test_encoding_can_be_named(read):
    assert list(read(PLAIN.replace("temp", "Łódź").encode("cp1250"), encoding="cp1250")) == ["Łódź", "power"]


def test_file_without_a_header_gets_numbered_names(read):
    assert read(lines(*ROWS)).to_dict("list") == {"column 2": VALUES["temp"], "column 3": VALUES["power"]}


def test_repeated_names_take_their_group_or_a_number(read):
    body = lines(*(f"{time},1,2,3,4" for time in T))
    assert list(read(",A,,B,\ntime,t,p,t,p\n" + body)) == ["A/t", "A/p", "B/t", "B/p"]
    assert list(read("time,t,t,101,102\n" + body)) == ["t", "t (2)", "101", "102"]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["21,5", "-3", "1.234,5"], [21.5, -3, 1234.5]),
        (["1,234.5", "12", "1,234,567"], [1234.5, 12, 1234567]),
        (["1\u00a0234,5", "1'000", "−2,25"], [1234.5, 1000, -2.25]),
        (["1,234", "0,750", "2,5"], [1.234, 0.75, 2.5]),
        (["1,5E+03", "2E-1", "３"], [1500, 0.2, 3]),
        (["21.5 °C", "22°C", "23"], [21.5, 22, 23]),
        (["1.2 kW", "950 W", "1 MW"], [1200, 950, 1e6]),
        (["1.5 KiB", "512 B", "2 MiB"], [1536, 512, 2**21]),
        (["20 °C", "212 °F", "21 °C"], [20, 100, 21]),
        (["950", "1.2 K", "3 Mil"], [950, 1200, 3e6]),
        (["900 req/s", "1.2K req/s", "2 Mreq/s"], [900, 1200, 2e6]),
        (["12 hours", "1.5 days", "1 week"], [43_200, 129_600, 604_800]),
        (["21 ℃", "22 ºC", "\u20133 °C"], [21, 22, -3]),
        (["on", "OFF", "true"], [1, 0, 1]),
        (["1", "null", "NaN", "unavailable", "#N/A", "-inf"], [1, *[np.nan] * 5]),
    ],
)
def test_numbers_as_people_write_them(inspect, cells, values):
    inspection = inspect(column(*cells))
    np.testing.assert_allclose(inspection.frame["x"], values)
    assert not any(note.warning for note in inspection.notes)


def test_number_that_reads_both_ways_asks_for_the_decimal_mark(read):
    text = column("987", "1.234", "2.001")
    with pytest.raises(rackcast.InputError, match=r"'1\.234' in 'x', line 3.*--decimal"):
        read(text)
    assert read(text, decimal=",")["x"].tolist() == [987, 1234, 2001]
    assert read(column("987", '"1,234"', '"2,001"', separator=","))["x"].tolist() == [987, 1234, 2001]


def test_one_column_with_decimal_commas_is_not_two(read):
    assert read("temp\n21,5\n22\n22,25\n", freq="1h").to_dict("list") == {"temp": [21.5, 22, 22.25]}


def test_each_series_of_a_long_table_has_its_own_unit(read):
    rows = [f"{time},{name},{cell}" for time in T[:2] for name, cell in [("inlet", "21 °C"), ("load", "1 kW")]]
    assert read(lines("time,sensor,value", *rows, f"{T[2]},load,900 W")).max().to_dict() == {"inlet": 21, "load": 1000}


def test_cell_that_is_no_number_is_left_empty_and_named(inspect):
    inspection = inspect(column("about 20", "21", "22", "23"))
    np.testing.assert_array_equal(inspection.frame["x"], [np.nan, 21, 22, 23])
    assert "1 cell left empty for not being a number, such as 'about 20' (line 2)" in str(inspection.notes)


@pytest.mark.parametrize("damage", [f"{T[2]},2", f"{T[2]},1,2,3,4", f'{T[2]},"22.5,200', "2025-03-1#?,22.5,200"])
@pytest.mark.parametrize("rows", [4, 400])
def test_corrupt_line_is_skipped_with_its_number(inspect, damage, rows):
    later = [f"2025-03-{15 + n // 24} {n % 24:02d}:00,1,1" for n in range(rows - 4)]
    inspection = inspect(lines(HEADER, ROWS[0], damage, *ROWS[2:], *later))
    np.testing.assert_array_equal(inspection.frame["power"][:4], [100, np.nan, 300, 400])
    assert inspection.frame["power"].count() == rows - 1
    assert any(note.warning and "Skipped 1" in note.text and "(line 3)" in note.text for note in inspection.notes)


@pytest.mark.parametrize(("ending", "warned"), [("2", True), ("2\n", False), ("21", False), ("0", False)])
def test_file_that_ends_inside_a_number_is_warned_of(warnings_of, ending, warned):
    rows = lines("time,temp", *(f"2025-03-14 {hour:02d}:00,2{hour % 3}.5" for hour in range(20)))
    assert ("cut off" in warnings_of(f"{rows}2025-03-14 20:00,{ending}")) == warned


def test_likely_sentinel_is_warned_of_and_removed_on_request(read, warnings_of):
    text = column(21, -200, 22, 23)
    assert "--missing=-200" in warnings_of(text)
    assert read(text)["x"].min() == -200
    assert read(text, missing=[-200])["x"].count() == 3
    assert not warnings_of(column(-150, -200, -199, -180))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("time,temp\n", "no data rows"),
        (lines("time,state", *(f"{time},fine" for time in T)), "no column holds numbers"),
        (lines("time,temp", *(f"{time}," for time in T)), "no column holds numbers"),
        (column("1 V", "2 A", "3 V"), "mix the units"),
        ("<!DOCTYPE html>\n<title>Grafana</title>", "web page"),
        (lines(HEADER, ROWS[0]), "only one time"),
        (bytes(range(256)) * 9, "not text"),
    ],
)
def test_file_without_usable_data_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(rackcast.InputError, match=rf"export\.csv: .*{cause}"):
        read(content)


@pytest.mark.parametrize("text", [PLAIN.replace(".", ","), PLAIN.replace("temp", "temp, C")])
def test_header_of_another_length_than_the_rows_is_warned_of(warnings_of, text):
    assert "under the wrong names" in warnings_of(text)


def test_column_that_begins_late_is_read(read):
    rows = [f"2025-03-14 {n // 60:02d}:{n % 60:02d},1{',2' * (n >= 400)}" for n in range(500)]
    assert read(lines(HEADER, *rows)).count().to_dict() == {"temp": 500, "power": 100}


def test_sensor_that_mostly_gives_a_fault_word_keeps_its_readings(read):
    rows = [f"2025-03-14 00:{n:02d},{n if n < 9 else 'Comm Fail'}" for n in range(30)]
    assert read(lines("time,x", *rows))["x"].count() == 9


def test_value_flagged_as_faulty_is_left_empty(read):
    frame = read(column("21 °C {ok}", "0 °C {fault}", "35 °C {alarm,unackedAlarm} @ def"))
    np.testing.assert_array_equal(frame["x"], [21, np.nan, 35])


@pytest.mark.parametrize("code", ["-6999", "3.4028235e+38"])
def test_option_offered_for_a_sentinel_holds_all_its_digits(warnings_of, code):
    assert f"--missing={code}." in warnings_of(column(21, code, 22, 23))
