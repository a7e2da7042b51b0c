"""Files that are worth keeping but can be made again, such as a run's forecasts."""

from collections.abc import Mapping

import sqlalchemy as sa

from . import _blobs
from ._database import Database
from ._schema import cached_files


class Cache:
    """Sets of files under keys of at most 64 characters. `Store.gc` empties it."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def put(self, key: str, files: Mapping[str, bytes]) -> None:
        with self._database.writing() as connection:
            replaced = set(connection.scalars(sa.select(cached_files.c.digest).where(cached_files.c.key == key)))
            connection.execute(cached_files.delete().where(cached_files.c.key == key))
            for path, data in files.items():
                connection.execute(
                    cached_files.insert().values(key=key, path=path, digest=_blobs.put(connection, data))
                )
            _blobs.remove_unused(connection, replaced)

    def get(self, key: str) -> dict[str, bytes] | None:
        """None where there is no entry, or a damaged one."""
        with self._database.reading() as connection:
            rows = connection.execute(cached_files.select().where(cached_files.c.key == key)).all()
            sound = {row.path: data for row in rows if (data := _blobs.get(connection, row.digest)) is not None}
        return sound if rows and len(sound) == len(rows) else None
