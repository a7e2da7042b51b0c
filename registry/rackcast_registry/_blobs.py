"""Bytes stored once under their SHA-256, inside the database so that every host that reaches it has them."""

import hashlib
from collections.abc import Iterable

import sqlalchemy as sa

from ._schema import blobs, cached_files, chunks, files

_CHUNK_BYTES = 8 * 2**20


def digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def put(connection: sa.Connection, data: bytes) -> str:
    """Store the bytes unless a sound copy is there already, and return their digest."""
    digest = digest_of(data)
    if connection.scalar(sa.select(blobs.c.size).where(blobs.c.digest == digest)) is None:
        connection.execute(blobs.insert().values(digest=digest, size=len(data)))
    elif get(connection, digest) is not None:
        return digest
    connection.execute(chunks.delete().where(chunks.c.digest == digest))
    for position, start in enumerate(range(0, len(data), _CHUNK_BYTES)):
        piece = data[start : start + _CHUNK_BYTES]
        connection.execute(chunks.insert().values(digest=digest, position=position, data=piece))
    return digest


def get(connection: sa.Connection, digest: str) -> bytes | None:
    """The bytes, or None if what is stored no longer matches the digest."""
    pieces = sa.select(chunks.c.data).where(chunks.c.digest == digest).order_by(chunks.c.position)
    data = b"".join(connection.scalars(pieces))
    return data if digest_of(data) == digest else None


def are_none(connection: sa.Connection) -> bool:
    return connection.scalar(sa.select(blobs.c.digest).limit(1)) is None


def remove_unused(connection: sa.Connection, digests: Iterable[str]) -> None:
    """Of these blobs, those that neither a version nor the cache refers to."""
    for digest in digests:
        uses = (sa.exists().where(table.c.digest == digest) for table in (files, cached_files))
        if not connection.scalar(sa.select(sa.or_(*uses))):
            connection.execute(chunks.delete().where(chunks.c.digest == digest))
            connection.execute(blobs.delete().where(blobs.c.digest == digest))


def collect_garbage(connection: sa.Connection) -> int:
    """Empty the cache, remove the blobs that no version uses, and return their size in bytes."""
    connection.execute(cached_files.delete())
    unused = ~sa.exists().where(files.c.digest == blobs.c.digest)
    freed = connection.scalar(sa.select(sa.func.sum(blobs.c.size)).where(unused))
    connection.execute(chunks.delete().where(chunks.c.digest.in_(sa.select(blobs.c.digest).where(unused))))
    connection.execute(blobs.delete().where(unused))
    return int(freed or 0)
