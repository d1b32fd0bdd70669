"""Time and memory of the file reader at two sizes, beside pandas told the layout in advance.

python benchmarks/reading.py
"""

import io
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from service.reading.options import Options
from service.reading.series import read_file
from service.reading.symbols import read_symbols

SIZES = (50_000, 200_000)
GERMAN = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"}
WRITERS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    "csv": lambda frame, path: frame.to_csv(path),
    "german.csv": lambda frame, path: frame[::-1].to_csv(path, **GERMAN),
    "named-months.csv": lambda frame, path: frame.to_csv(path, date_format="%b %d, %Y"),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "json": lambda frame, path: frame.reset_index().to_json(
        path, orient="records", date_format="iso"
    ),
    "xlsx": lambda frame, path: frame[["Close"]].to_excel(path, engine="xlsxwriter"),
}
PEERS: dict[str, Callable[[io.BytesIO], object]] = {
    "csv": lambda file: pd.read_csv(file, parse_dates=[0]),
    "german.csv": lambda file: pd.read_csv(file, parse_dates=[0], **GERMAN),
    "named-months.csv": lambda file: pd.read_csv(file, parse_dates=[0], date_format="%b %d, %Y"),
    "parquet": pd.read_parquet,
    "json": pd.read_json,
    "xlsx": lambda file: pd.read_excel(file, engine="calamine"),
}
# Symbols and days. A long file of the larger panel would pass the limit on rows.
PANELS = (("wide", 500, 2500), ("long", 500, 2500), ("zip", 500, 2500), ("wide", 2000, 2500))


def write_panel(layout: str, symbols: int, days: int, path: Path) -> None:
    moves = np.random.default_rng(1).normal(0, 0.01, (days, symbols))
    dates = pd.bdate_range("2010-01-01", periods=days, name="date").astype(str)
    names = [f"S{number}" for number in range(symbols)]
    frame = pd.DataFrame(np.round(100 * np.exp(moves.cumsum(axis=0)), 2), dates, names)
    if layout == "wide":
        frame.to_csv(path)
    elif layout == "long":
        frame.melt(ignore_index=False, var_name="symbol", value_name="close").to_csv(path)
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name in names:
                archive.writestr(f"{name}.csv", frame[name].rename("close").to_csv())


def read_panel_with_pandas(layout: str, file: io.BytesIO) -> object:
    if layout != "zip":
        return pd.read_csv(file, parse_dates=[0])
    with zipfile.ZipFile(file) as archive:
        return [pd.read_csv(archive.open(name), parse_dates=[0]) for name in archive.namelist()]


def prices(rows: int) -> pd.DataFrame:
    close = np.round(1000 * np.exp(np.random.default_rng(1).normal(0, 0.002, rows).cumsum()), 2)
    days = pd.DatetimeIndex(np.datetime64("1901-01-01") + np.arange(rows), name="Date")
    columns = dict.fromkeys(("Open", "High", "Low", "Close", "Adj Close"), close)
    return pd.DataFrame({**columns, "Volume": np.arange(rows) * 7919 % 100_000}, days)


def cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def peak_megabytes() -> float:
    """From Linux's own count, since `getrusage` starts a child at its parent's peak."""
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024


def measure(layout: str, path: Path) -> None:
    content = path.read_bytes()
    read_file(b"Date,Close\n2024-01-02,5\n2024-01-03,6")
    memory, start = peak_megabytes(), cpu_seconds()
    many = layout not in PEERS
    reading = read_symbols(content, Options(symbols=("*",))) if many else read_file(content)
    rows = reading.read_as["rows"]
    ours, memory = cpu_seconds() - start, peak_megabytes() - memory
    start = cpu_seconds()
    PEERS.get(layout, partial(read_panel_with_pandas, layout))(io.BytesIO(content))
    ratio = ours / (cpu_seconds() - start)
    print(
        f"{layout:18}{rows:>10,}{len(content) / 1e6:>9.1f}{ours:>9.2f}{memory:>9.0f}{ratio:>10.1f}"
    )


def main() -> None:
    print(
        f"{'layout':18}{'values':>10}{'file MB':>9}{'CPU s':>9}{'peak MB':>9}{'x pandas':>10}",
        flush=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        for layout, write in WRITERS.items():
            for rows in SIZES:
                path = Path(folder) / f"prices.{layout}"
                write(prices(rows), path)
                subprocess.run([sys.executable, __file__, layout, path], check=True)
        for layout, symbols, days in PANELS:
            write_panel(layout, symbols, days, path := Path(folder) / "panel")
            subprocess.run([sys.executable, __file__, layout, path], check=True)


if __name__ == "__main__":
    measure(sys.argv[1], Path(sys.argv[2])) if len(sys.argv) > 1 else main()
