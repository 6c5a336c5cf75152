"""The address of a SQL database: its login, its connections, and its errors without secrets."""

import os
import re
import sqlite3
from pathlib import Path
from typing import Any
from urllib.parse import quote

from copstream.base.system.extras import MissingExtraError, require
from copstream.base.system.secrets import secret
from copstream.connectors.redaction import one_line
from copstream.connectors.registry import SQL
from copstream.errors import SettingsError

sa = require("sqlalchemy", "sql")

_MALFORMED = (
    "the SQL address is malformed; write sql+postgresql://USER@HOST/DATABASE or "
    "sql+sqlite:///FILE, and %40 for an @ in a password"
)
_LONGEST = 300  # characters of a server's message
# So that a server that vanishes is an outage, and not a wait without end.
_PATIENCE = {"connect_timeout": "10", "keepalives_idle": "30", "keepalives_interval": "10"}
_PASSING_STATES = ("08", "25006", "40", "53", "55P03", "57P")  # as SQLSTATE begins
# A failure to connect has no SQLSTATE.
_LASTING = re.compile(
    "authentication failed|no password supplied|does not exist|pg_hba|certificate|"
    "does not support SSL|invalid |denied|not permitted"
)


class Url:
    """`name` has no login, and none of the options, for they may hold a password too."""

    def __init__(self, text: str) -> None:
        try:
            url = sa.make_url(text)
        except (sa.exc.ArgumentError, ValueError):
            raise SettingsError(_MALFORMED) from None
        url = url.set(drivername=url.drivername.lower())
        if url.drivername in ("postgres", "postgresql"):
            url = url.set(drivername="postgresql+psycopg")
        self.kind: str = url.get_backend_name()
        self.path: Path | None = None  # of an SQLite database
        if self.kind == "sqlite":
            if url.host or url.username or url.query or url.database in (None, "", ":memory:"):
                raise SettingsError("write sql+sqlite:///FILE, or sql+sqlite:////FOLDER/FILE")
            self.path = Path(url.database).absolute()
        elif text.count("@") > 1 or "@" in (url.database or ""):
            raise SettingsError(_MALFORMED)
        else:
            url = _with_environment(url)
        host, port = (url.query.get(part) or getattr(url, part) for part in ("host", "port"))
        database = url.query.get("dbname") or url.database or ""
        self.name = f"{SQL}{self.kind}://{host or ''}{f':{port}' * bool(port)}/{database}"
        self._url = url
        hidden = [v for k, v in url.query.items() if re.search("(?i)pass|pwd|token|secret", k)]
        self._secrets = [str(each) for each in (url.password, *hidden) if each]

    def engine(self, writes: bool) -> Any:
        """Opens no connection yet. Only one that `writes` can create an SQLite database."""
        options: dict[str, Any] = {"hide_parameters": True, "pool_pre_ping": True}
        if self.path:
            options["creator"] = lambda: self._open_file("rwc" if writes else "ro")
        elif self.kind == "postgresql":
            options["execution_options"] = {"postgresql_readonly": not writes}
        try:
            return sa.create_engine(self._url, **options)
        except sa.exc.NoSuchModuleError:
            raise SettingsError(f"SQLAlchemy knows no database {self._url.drivername!r}") from None
        except ImportError as error:
            if self._url.get_driver_name() == "psycopg":
                require("psycopg", "sql")
            raise MissingExtraError(f"{self.name} needs the driver {error.name}") from None
        except (sa.exc.SQLAlchemyError, ValueError, TypeError) as error:
            raise SettingsError(f"{self.name}: {self.explain(error)}") from None

    def _open_file(self, mode: str) -> sqlite3.Connection:
        assert self.path
        file = sqlite3.connect(
            f"{self.path.as_uri()}?mode={mode}", uri=True, check_same_thread=False
        )
        file.text_factory = lambda data: data.decode(errors="backslashreplace")
        return file

    def explain(self, error: Exception) -> str:
        """Return the server's own words, without the statement that they quote."""
        text = str(getattr(error, "orig", None) or error)
        for hidden in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(hidden, "***").replace(quote(hidden, safe=""), "***")
        text = re.sub(r"\nLINE \d+:.*\n *\^", "", text)
        return " ".join(one_line(text).split())[:_LONGEST]

    def may_pass(self, error: Exception) -> bool:
        """Return whether another try may succeed."""
        cause = getattr(error, "orig", None)
        if self.path:
            return getattr(cause, "sqlite_errorname", "").startswith(
                ("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_FULL")
            )
        if state := getattr(cause, "sqlstate", None):
            return str(state).startswith(_PASSING_STATES)
        if getattr(error, "connection_invalidated", False):
            return True
        is_of_connecting = isinstance(error, sa.exc.OperationalError) and not error.statement
        return is_of_connecting and not _LASTING.search(str(cause))


def _with_environment(url: Any) -> Any:
    """What the address says takes precedence."""
    url = url.set(
        username=url.username or secret("COPSTREAM_SQL_USERNAME"),
        password=url.password or secret("COPSTREAM_SQL_PASSWORD"),
    )
    authority = os.environ.get("COPSTREAM_SQL_CA_FILE")
    if url.drivername.startswith("postgresql+psycopg"):
        tls = {"sslrootcert": authority, "sslmode": "verify-full"} if authority else {}
        return url.set(query=_PATIENCE | tls | dict(url.query))
    if authority:
        raise SettingsError("COPSTREAM_SQL_CA_FILE is for PostgreSQL; use this driver's own option")
    return url
