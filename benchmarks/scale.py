"""The whole `hfvol run` on a large simulated project. It takes minutes and gigabytes, so `make bench` leaves it out.

    python -m benchmarks.scale bars FOLDER [--stocks 500] [--days 1000] [--window 750] [--refit-months 1]
    python -m benchmarks.scale trades FOLDER [--stocks 500] [--days 20] [--trades 10000000]

Each runs on all days but the last five (`--nights`), then adds those one by one, then runs with nothing to do.
"""

import argparse
import os
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import tomlkit

from benchmarks.file_to_covariance import write_taq
from hfvol_dag.arrays import Days
from hfvol_dag.calendar import Calendar
from hfvol_dag.columns import decode
from hfvol_dag.simulate.market import FACTORS, FUNDS, Market

LAST_DAY = np.datetime64("2025-10-14")  # in mid-month, so that the nights up to it bring no refit


def write_bars(folder: Path, stocks: int, days: Days) -> None:
    """5-minute bars straight from a factor model: sampling them from ticks would take longer than the run."""
    market, rng = Market(stocks), np.random.default_rng(0)
    count = len(market.symbols)
    volatility = np.concatenate([[0.009, 0.005, 0.005, 0.0003, 0.001, 0.001], rng.uniform(0.007, 0.014, stocks)])
    slow, log_prices, factor_returns = np.zeros(count + 3), np.log(rng.uniform(30, 200, count)), []
    for session in Calendar().sessions(days[0], days[-1]):
        marks = session.marks(300)
        slow = 0.97 * slow + 0.1 * (rng.standard_normal() + rng.standard_normal(count + 3))
        shares = np.append(0.2, np.full(len(marks) - 1, 1 / 78))  # the night, then each interval
        shocks = rng.standard_normal((len(marks), count + 3)) * np.sqrt(shares)[:, None] * volatility * np.exp(slow / 2)
        path = log_prices + np.cumsum(shocks[:, :3] @ market.loadings.T + shocks[:, 3:], axis=0)
        log_prices, prices = path[-1], np.round(np.exp(path), 4).T
        factor_returns.append(np.expm1(shocks[:, :3].sum(axis=0)))
        bars = {
            "symbol": decode(market.symbols, np.repeat(np.arange(count), len(marks) - 1)),
            "time": pa.array(np.tile(marks[:-1], count), pa.timestamp("ns", "UTC")),
            "open": prices[:, :-1].ravel(),
            "close": prices[:, 1:].ravel(),
        }
        pq.write_table(pa.table(bars), folder / "raw" / f"{session.day}.parquet")
    pd.DataFrame(factor_returns, pd.DatetimeIndex(days, name="date"), FACTORS).to_csv(folder / "factors.csv")


def write_trades(folder: Path, stocks: int, days: Days, trades: int) -> None:
    for day in Market(stocks, round(trades / (4 + 0.95 * stocks))).simulate(days, Calendar()):
        write_taq(day.trades, folder / "raw" / f"{day.day}.csv")


def measure(label: str, command: str, folder: Path) -> float:
    """Memory is that of the command and its worker processes together, with the libraries counted in each."""
    started, together = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "hfvol_dag", command, "--project", folder], stdout=subprocess.DEVNULL)
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with suppress(psutil.NoSuchProcess):
            together = max(together, sum(p.memory_info().rss for p in (process, *process.children())))
        time.sleep(0.1)
    seconds, (_, status, usage) = time.perf_counter() - started, ended
    if status:
        sys.exit(f"hfvol {command} failed")
    gigabytes = max(together, 1024 * usage.ru_maxrss) / 2**30
    print(f"{label}: {seconds:.1f} s, {usage.ru_utime + usage.ru_stime:.1f} s of CPU, {gigabytes:.2f} GB", flush=True)
    return seconds


def measure_by_asset(label: str, folder: Path) -> float:
    """Each asset's own time is in its Dagster metadata. The rest is start-up, planning, checks and Dagster."""
    from hfvol_dag.assets.history import open_instance

    began = time.time()
    total = measure(label, "run", folder)
    own: Counter[str] = Counter()
    with open_instance(folder) as instance:
        runs = [record for record in instance.get_run_records() if record.start_time and record.start_time > began]
        for record in runs:
            for step in instance.get_run_step_stats(record.dagster_run.run_id):
                for event in step.materialization_events[:1]:  # a step of checks has none
                    own[step.step_key] += event.asset_materialization.metadata["seconds"].value
    in_runs = sum(record.end_time - record.start_time for record in runs)
    parts = [*own.most_common(), ("Dagster and checks", in_runs - own.total()), ("outside runs", total - in_runs)]
    print("  " + ", ".join(f"{name} {seconds:.1f}" for name, seconds in parts), flush=True)
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=["bars", "trades"])
    parser.add_argument("folder", type=Path, help="a folder that does not exist yet")
    for name, default in (("stocks", 500), ("days", None), ("window", 750), ("refit-months", 1), ("trades", 10**7)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--nights", type=int, default=5, help="more than nine reach back to a refit")
    options = parser.parse_args()
    folder, count = options.folder.resolve(), options.days or (1000 if options.kind == "bars" else 20)
    days = Calendar().days(LAST_DAY - 2 * count - 10, LAST_DAY)[-count:]
    (folder / "raw").mkdir(parents=True)
    sources = [{"kind": options.kind, "path": "raw/*"}]
    if options.kind == "bars":
        write_bars(folder, options.stocks, days)
        sources = [sources[0] | {"stamp": "start"}, {"kind": "factors", "path": "factors.csv", "units": "decimal"}]
    else:
        with ProcessPoolExecutor(1) as pool:  # or the runs would inherit this process's peak of memory
            pool.submit(write_trades, folder, options.stocks, days, options.trades).result()
    settings = {
        "simulated": True,
        "sources": sources,
        "universe": {"market": FUNDS[0], "factor_funds": list(FUNDS[1:])},
        "ridge": {"window": options.window},
        "models": {"window": options.window, "refit_months": options.refit_months},
    }
    (folder / "hfvol.toml").write_text(tomlkit.dumps(settings))

    held_back = [next((folder / "raw").glob(f"{day}.*")) for day in days[-options.nights :]]
    for path in held_back:
        path.rename(folder / path.name)
    measure("reading the files", "status", folder)
    measure_by_asset(f"{count - len(held_back)} days", folder)
    nights = []
    for path in held_back:
        (folder / path.name).rename(path)
        nights.append(measure_by_asset(f"adding {path.stem}", folder))
    print(f"one more day: {np.mean(nights):.1f} s on average, {max(nights):.1f} s at most")
    measure("nothing to do", "run", folder)
    print(f"warehouse: {(folder / 'hfvol.duckdb').stat().st_size / 2**30:.2f} GB")


if __name__ == "__main__":
    main()
