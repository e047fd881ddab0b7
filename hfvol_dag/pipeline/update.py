"""Brings assets up to date: compute outside any connection, then commit rows and ledger together."""

import time
from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow as pa

from hfvol_dag.arrays import Ints
from hfvol_dag.columns import days_of
from hfvol_dag.errors import InputError
from hfvol_dag.pipeline.commits import Commits, Summary
from hfvol_dag.pipeline.execution import Executor, executor
from hfvol_dag.pipeline.graph import Asset, build_graph
from hfvol_dag.pipeline.plan import Standing, assess, day_range, make_plan
from hfvol_dag.pipeline.project import Project
from hfvol_dag.pipeline.sources import refresh_sources
from hfvol_dag.pipeline.state import State
from hfvol_dag.store import ledger
from hfvol_dag.store.compaction import compact_if_due


def refresh(project: Project) -> None:
    """Read new and changed files, and remove the rows of days and steps that the project no longer has."""
    steps = {step.name for asset in build_graph(project.settings).values() for step in asset.steps}
    with project.exclusive():
        refresh_sources(project)
        state = State(project)
        for step, days in state.strays.items():
            if step not in steps:
                days = np.union1d(days, state.days)
            if len(days):
                with project.warehouse.writing() as session:
                    scopes = ledger.registered_scopes(session, step)
                    ledger.replace_days(session, step, scopes, days, np.zeros(len(days), np.uint64), {})
        _record_days(state)
        _reconcile_tick_files(project)


def update_asset(project: Project, asset: Asset, first: date | None = None, last: date | None = None) -> Summary:
    """Compute the asset's stale days from `first` to `last`, from what its upstream assets have stored."""
    summary = Summary()
    with project.exclusive(), executor(project.settings.execution) as run:
        started = time.perf_counter()
        state = State(project)
        start, stop = day_range(state.days, first, last)
        commits = Commits(state, summary)
        for number, step in enumerate(asset.steps):
            if commits.holds_any(step.reads):
                commits.commit()
            standing = assess(step, state)
            if standing.waiting:
                summary.waiting[step.name] = standing.waiting
            summary.failed |= {state.days[p].item(): error for p, error in standing.failed.items() if start <= p < stop}
            positions = np.flatnonzero(standing.stale[start:stop]) + start
            for share in _compute(state, standing, positions, run, commits):
                project.observer.progress(asset.name, int(1000 * (number + min(share, 0.99))), 1000 * len(asset.steps))
        commits.commit()
        if "tick_files" in summary.rows:
            _reconcile_tick_files(project)
        if summary.computed:
            compact_if_due(project.warehouse)
        summary.seconds = time.perf_counter() - started
        project.observer.progress(asset.name, 1, 1)
    return summary


def update_project(project: Project) -> dict[str, Summary]:
    """Bring everything up to date without Dagster, which then has no record of it."""
    refresh(project)
    plan = make_plan(project)
    return {name: update_asset(project, plan.assets[name]) for name in plan.stale_days()}


def _compute(state: State, standing: Standing, positions: Ints, run: Executor, commits: Commits) -> Iterator[float]:
    """Compute one step's days at `positions`, yielding the share that is done."""
    # Days that have lost their output are only emptied.
    commits.add(standing, positions[standing.wanted[positions] == 0], [])
    queue = [positions[standing.wanted[positions] != 0]]
    done = len(positions) - len(queue[0])
    while queue:
        if not len(todo := queue.pop()):
            continue
        yield done / len(positions)
        for job, outcome in run(standing.step.jobs(state, todo)):
            if not isinstance(outcome, InputError):
                commits.add(standing, job.positions, outcome)
                done += len(job.positions)
                yield done / len(positions)
                continue
            asked = np.intersect1d(job.positions, todo)
            named = np.isin(state.days[asked], np.array(outcome.days, "datetime64[D]"))
            if len(spoiled := asked if len(asked) == 1 else asked[named]):
                commits.fail(standing, spoiled, str(outcome))
                queue.append(np.setdiff1d(asked, spoiled))
            else:
                queue += np.array_split(asked, 2)  # find the days that the bad input belongs to
        if queue:
            commits.commit()  # the next attempt builds on what is stored


def _record_days(state: State) -> None:
    if not np.array_equal(days_of(state.warehouse.read("FROM project_days ORDER BY day")["day"]), state.days):
        with state.warehouse.writing() as session:
            session.execute("DELETE FROM project_days")
            session.insert("project_days", pa.table({"day": state.days}))


def _reconcile_tick_files(project: Project) -> None:
    """Delete tick files that no commit names, and make stale the days whose file is gone."""
    warehouse = project.warehouse
    committed, present = set(warehouse.read("SELECT file FROM tick_files")[0].to_pylist()), warehouse.ticks.names()
    if committed != present:
        with warehouse.writing() as session:  # no reader can be midway through the files while this is held
            session.execute(
                """DELETE FROM ledger WHERE step = 'trades'
                   AND day IN (SELECT day FROM tick_files WHERE file IN (SELECT unnest(?::VARCHAR[])))""",
                [sorted(committed - present)],
            )
            warehouse.ticks.remove(present - committed)
