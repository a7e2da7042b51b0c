"""Scored runs and tuning trials."""

from dataclasses import fields, replace
from typing import Any

import sqlalchemy as sa

from ._database import Database
from ._records import Run, Status, Task
from ._refs import check_name
from ._schema import now, runs, storable, tasks


class Runs:
    """The runs of a registry."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, task: Task, run: Run) -> Run:
        """Record a run, and return it with its id."""
        with self._database.writing() as connection:
            return _insert(connection, task, run)

    def claim(self, task: Task, run: Run) -> Run | None:
        """Record `run` as trial `run.trial` of `run.study`; None if another process took that trial first."""
        with self._database.writing() as connection:
            taken = sa.exists().where(runs.c.study == run.study, runs.c.trial == run.trial)
            return None if connection.scalar(sa.select(taken)) else _insert(connection, task, run)

    def update(self, run: Run, *, owned_by: str | None, status: Status = "running") -> bool:
        """Overwrite a run, unless it no longer has this owner and status. Returns whether it was written."""
        unchanged = (runs.c.id == run.id, runs.c.status == status, runs.c.owner == owned_by)
        with self._database.writing() as connection:
            return connection.execute(runs.update().where(*unchanged).values(_columns(run))).rowcount == 1

    def find(self, *, task: str | None = None, name: str | None = None, study: str | None = None) -> list[Run]:
        """The runs that match every filter given, oldest first."""
        filters = {"task": task, "name": name, "study": study}
        given = {key: value for key, value in filters.items() if value is not None}
        return self._fetch(runs.select().filter_by(**given).order_by(runs.c.id))

    def trials(self, *, task: str, name: str | None) -> list[Run]:
        """The scored trials of all studies on a task or under a model name, oldest first."""
        either = runs.c.task == task if name is None else (runs.c.task == task) | (runs.c.name == name)
        scored = (runs.c.study.is_not(None), runs.c.score.is_not(None))
        return self._fetch(runs.select().where(either, *scored).order_by(runs.c.id))

    def leaderboard(self, name: str | None = None, *, limit: int = 50) -> list[Run]:
        """The best scored runs on the task last scored for a model name, or for any."""
        latest = sa.select(runs.c.task).where(runs.c.score.is_not(None)).order_by(runs.c.id.desc()).limit(1)
        if name is not None:
            latest = latest.where(runs.c.name == check_name(name))
        scored = runs.select().where(runs.c.task == latest.correlate(None).scalar_subquery(), runs.c.score.is_not(None))
        return self._fetch(scored.order_by(runs.c.score).limit(limit))

    def tasks(self, *, key: str | None = None) -> list[Task]:
        """Every task that has runs, or only the one with this key."""
        with self._database.reading() as connection:
            query = tasks.select() if key is None else tasks.select().where(tasks.c.key == key)
            return [Task(**row) for row in connection.execute(query).mappings()]

    def _fetch(self, query: sa.Executable) -> list[Run]:
        with self._database.reading() as connection:
            return [Run(**row) for row in connection.execute(query).mappings()]


def _insert(connection: sa.Connection, task: Task, run: Run) -> Run:
    if not connection.scalar(sa.select(sa.exists().where(tasks.c.key == task.key))):
        connection.execute(
            tasks.insert().values(key=task.key, fingerprint=task.fingerprint, profile=storable(task.profile))
        )
    run = replace(run, created_at=now())
    # Not by RETURNING, which SQLite lacks before 3.35.
    key: Any = connection.execute(runs.insert().values(_columns(run))).inserted_primary_key
    return replace(run, id=key.id)


def _columns(run: Run) -> dict[str, Any]:
    values = {field.name: storable(getattr(run, field.name)) for field in fields(run) if field.name != "id"}
    return values | {"created_at": run.created_at}
