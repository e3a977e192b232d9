"""The store itself. Each use is one transaction, so that it happens whole or not at all."""

import contextlib
import dataclasses
import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from benchtools.errors import InputError
from benchtools.files.shipped import data_folder, shipped_folder
from benchtools.storage.lf.entry import SOURCES, Entry, technology_name

_MIGRATIONS = Path(__file__).parent / "migrations"
_WAIT_S = 120
_MIGRATION_LOCK = 0x4C46_4442
_POSTGRES_OPTIONS = {"connect_timeout": 10, "client_encoding": "utf8"}  # a server in the C locale would send bytes
_NO_RIGHTS = "42501"
_RIGHTS = (
    "Have your role made a member of the one that owns the tables, as in GRANT lab TO bob. Only a member can make or"
    " upgrade them"
)
_NAMES = [field.name for field in dataclasses.fields(Entry)]
_TABLE = sa.table("lf_entries", *map(sa.column, [*_NAMES, "fingerprint", "conditions"]))


def _url(location: str | Path | None) -> sa.URL:
    text = str(location or os.environ.get("BENCHTOOLS_DB") or data_folder() / "lf.sqlite").strip()
    if not re.match(r"\w[\w+]+:/", text):
        if re.search(r"(?i):[^\\/]*@|.://|password ?=", text):
            raise InputError("The database is neither a path nor a URL. Write postgresql://user:password@host/name.")
        Path(text).expanduser().parent.mkdir(parents=True, exist_ok=True)
        return sa.URL.create("sqlite", database=str(Path(text).expanduser()))
    malformed = InputError(
        "The database URL is malformed. Write postgresql://user:password@host/name, with %40 for an @ in the password."
    )
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        raise malformed from None
    if "@" in f"{url.host}{url.database}" and url.get_backend_name() != "sqlite":
        raise malformed
    if url.get_backend_name() not in ("postgres", "postgresql", "sqlite"):
        raise InputError(
            f"The LF database is SQLite or PostgreSQL, not {url.get_backend_name()}. Give a path or a postgresql://"
            " URL."
        )
    return url.set(drivername="postgresql+psycopg") if url.get_backend_name() != "sqlite" else url


class Database:
    def __init__(self, connection: sa.Connection, made: str | None = None) -> None:
        self.made = made
        """Where it is, if it was not there before."""
        self._connection = connection

    def add(self, entries: Sequence[Entry]) -> int:
        """Gives how many were new."""
        rows = [_row(entry.checked()) for entry in entries]
        dialect: Any = sqlite if self._connection.dialect.name == "sqlite" else postgresql
        known = set(self._connection.scalars(sa.select(_TABLE.c.fingerprint)))
        rows = list({row["fingerprint"]: row for row in rows if row["fingerprint"] not in known}.values())
        if rows:
            self._connection.execute(dialect.insert(_TABLE).on_conflict_do_nothing(), rows)
        return len(rows)

    def entries(self, **wanted: str | None) -> list[Entry]:
        """Manufacturer and model match in part and in any case; the other fields as a whole."""
        query = sa.select(*(_TABLE.c[name] for name in _NAMES)).order_by(_TABLE.c.id)
        if technology := wanted.pop("technology", None):
            query = query.where(_TABLE.c.technology == technology_name(technology))
        found = [Entry(*row) for row in self._connection.execute(query)]
        if (source := wanted.get("source")) and source.strip().lower() not in SOURCES:
            raise InputError(f"The source '{source}' is none of {', '.join(SOURCES)}.")
        for name, text in wanted.items():
            if text:
                in_part, text = name in ("manufacturer", "model"), text.strip().casefold()
                found = [
                    e
                    for e in found
                    if (text in getattr(e, name).casefold() if in_part else text == getattr(e, name).casefold())
                ]
        return found

    def newest(self, most: int) -> list[Entry]:
        query = sa.select(*(_TABLE.c[name] for name in _NAMES)).order_by(_TABLE.c.id.desc()).limit(most)
        return [Entry(*row) for row in self._connection.execute(query)]

    def count(self) -> int:
        return int(self._connection.scalar(sa.select(sa.func.count()).select_from(_TABLE)) or 0)

    def where(self, name: str, value: str) -> list[Entry]:
        """Give those with just this `fingerprint` or `run_id`."""
        query = sa.select(*(_TABLE.c[each] for each in _NAMES)).where(_TABLE.c[name] == value)
        return [Entry(*row) for row in self._connection.execute(query.order_by(_TABLE.c.id))]

    def get(self, entry_id: int) -> Entry:
        query = sa.select(*(_TABLE.c[name] for name in _NAMES)).where(_TABLE.c.id == entry_id)
        if not 0 < entry_id < 2**31 or (row := self._connection.execute(query).first()) is None:
            raise InputError(f"There is no entry {entry_id}. `benchtools lf list` shows the ids.")
        return Entry(*row)

    def update(self, entry: Entry) -> None:
        try:
            self._connection.execute(sa.update(_TABLE).where(_TABLE.c.id == entry.id).values(_row(entry.checked())))
        except sa.exc.IntegrityError:
            raise InputError(f"That would make entry {entry.id} a copy of another. Remove it instead.") from None

    def remove(self, entry_id: int) -> Entry:
        entry = self.get(entry_id)
        self._connection.execute(sa.delete(_TABLE).where(_TABLE.c.id == entry_id))
        return entry


def _row(entry: Entry) -> dict[str, Any]:
    derived = {"fingerprint": entry.fingerprint, "conditions": json.dumps(entry.conditions)}
    return {name: value for name, value in vars(entry).items() if name != "id"} | derived


@contextlib.contextmanager
def open_database(location: str | Path | None = None) -> Iterator[Database]:
    """Open a path, a URL, BENCHTOOLS_DB, or else a file in the user's data folder. It is made or upgraded as needed."""
    url = _url(location)
    is_sqlite = url.get_backend_name() == "sqlite"
    shown = str(url.database) if is_sqlite else url.set(query={}).render_as_string(hide_password=True)
    try:
        options = {"timeout": _WAIT_S, "isolation_level": None} if is_sqlite else _POSTGRES_OPTIONS
        engine = sa.create_engine(url, connect_args=options, poolclass=sa.NullPool)
    except (ImportError, sa.exc.NoSuchModuleError):
        raise InputError(
            'PostgreSQL needs the postgres extra: pip install ".[postgres]" in the benchtools folder.'
        ) from None
    try:
        with engine.begin() as connection:
            # One user at a time, from the first read on: two must not both find the database new.
            connection.exec_driver_sql(
                "BEGIN IMMEDIATE" if is_sqlite else f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"
            )
            yield Database(connection, shown if _upgrade(connection, shown) else None)
    except sa.exc.DBAPIError as error:
        cause = str(error.orig).strip().splitlines()[0]
        for secret in filter(None, [url.password, url.query.get("password")]):
            cause = cause.replace(str(secret), "***")
        remedy = _RIGHTS if getattr(error.orig, "sqlstate", None) == _NO_RIGHTS else "Check the address and your access"
        raise InputError(f"Cannot use the LF database {shown}: {cause}. {remedy}; nothing was changed.") from None


def _upgrade(connection: sa.Connection, shown: str) -> bool:
    """Says whether the database is new."""
    known = sorted(path.name[:4] for path in (_MIGRATIONS / "versions").glob("[0-9]*.py"))
    has_version = sa.inspect(connection).has_table("alembic_version")
    version = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar() if has_version else None
    if version == known[-1]:
        return False
    if version is not None and version not in known:
        raise InputError(
            f"{shown} has schema {version}, from a newer benchtools or another program. It was left untouched. Upgrade"
            " benchtools."
        )
    from alembic import command, config

    from benchtools.storage.lf.exchange import read_entries

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    if connection.dialect.name == "postgresql" and version is None:
        _act_as_owner(connection)
    command.upgrade(settings, "head")
    if version is None:
        Database(connection).add(read_entries(shipped_folder("configs") / "lf-catalogue.csv"))
    return version is None


def _act_as_owner(connection: sa.Connection) -> None:
    """Tables belong to the role that makes them. Were that one member of a lab's role, no other could write."""
    owner = connection.exec_driver_sql(
        "SELECT pg_get_userbyid(datdba) FROM pg_database"
        " WHERE datname = current_database() AND pg_has_role(datdba, 'MEMBER')"
    ).scalar()
    if owner:
        connection.execute(sa.select(sa.func.set_config("role", owner, True)))
