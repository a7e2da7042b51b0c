"""Time and peak memory of reading simulated files, beside pandas. Each read runs in a process of its own."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from exports import WRITERS, readings

CSV_ROWS, CSV_COLUMNS, LINES, HOSTS, USUAL_ROWS, REPEATS = 3_000_000, 17, 1_000_000, 50, 10_000, 3
FOLDER = tempfile.TemporaryDirectory()
FILE = Path(FOLDER.name, "simulated")
READ = "rackcast.read(path)"
PROBE = """
import io, sys, time, pandas, psutil, rackcast
path, _ = sys.argv[1], rackcast.read(io.StringIO("time,x\\n2025-03-18,1\\n2025-03-19,2\\n"))
before, start, cpu = psutil.Process().memory_info().rss, time.perf_counter(), time.process_time()
{read}
peak_kb = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.perf_counter() - start, time.process_time() - cpu, (1024 * peak_kb - before) / 1e6)
"""


def measure(label: str, read: str, repeats: int = REPEATS) -> None:
    command = [sys.executable, "-W", "ignore", "-c", PROBE.format(read=read), str(FILE)]
    wall_s, cpu_s, peak_mb = min(tuple(map(float, subprocess.check_output(command).split())) for _ in range(repeats))
    print(f"{label:48} {wall_s:5.2f} s  {cpu_s:5.2f} s of CPU  {peak_mb:5.0f} MB", flush=True)


def csv() -> None:
    """A clean table."""
    rng = np.random.default_rng(0)
    for rows in (CSV_ROWS // 10, CSV_ROWS):
        columns = {f"sensor{number}": rng.normal(50, 10, rows).round(3) for number in range(CSV_COLUMNS - 1)}
        table = pa.table({"time": pd.date_range("2025-01-01", periods=rows, freq="s", unit="s"), **columns})
        pyarrow.csv.write_csv(table, FILE)
        measure(f"{rows:>9,} rows   rackcast.read", READ)
        measure(f"{rows:>9,} rows   pandas.read_csv", "pandas.read_csv(path, parse_dates=['time'])")


def lines() -> None:
    """A million lines of line protocol and of JSON lines."""
    rng = np.random.default_rng(0)
    for count in (LINES // 10, LINES):
        times = pd.date_range("2025-01-01", periods=count // HOSTS, freq="10s", tz="UTC", unit="ns").repeat(HOSTS)
        hosts = [f"node-{number:02}" for number in range(HOSTS)] * (count // HOSTS)
        power, inlet = rng.normal(300, 30, count).round(2), rng.normal(22, 1, count).round(2)
        rows = pd.DataFrame({"time": times, "host": hosts, "power": power, "inlet": inlet})
        points = zip(hosts, power, inlet, times.asi8, strict=True)
        FILE.write_text("".join("rack,host={} power={},inlet={} {}\n".format(*point) for point in points))
        measure(f"{count:>9,} lines  line protocol", READ)
        for kind, written in {"ISO times": times.strftime("%Y-%m-%dT%H:%M:%SZ"), "epochs": times.asi8 // 10**6}.items():
            rows.assign(time=written).to_json(FILE, orient="records", lines=True)
            measure(f"{count:>9,} lines  JSON lines, {kind}", READ)
            measure(f"{count:>9,} lines  pandas.read_json, {kind}", "pandas.read_json(path, lines=True)")


def growth() -> None:
    """Each format, at a usual size and at ten times that."""
    for name, writer in WRITERS.items():
        for rows in (USUAL_ROWS, 10 * USUAL_ROWS):
            FILE.write_text(writer.write(readings(rows)), "utf-8")
            measure(f"{rows:>9,} rows   {name}", f"rackcast.read(path, **{writer.options})", repeats=1)


EXPERIMENTS = (csv, lines, growth)
