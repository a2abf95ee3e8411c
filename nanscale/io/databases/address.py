"""Which database a path or a URL names, and how to speak of it without its password."""

import contextlib
import importlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote, unquote_to_bytes

from nanscale.errors import InputError
from nanscale.io.readers.secrets import without_passwords, without_secrets

if TYPE_CHECKING:
    from nanscale.io.databases.contract import Connection

SQLITE_START, DUCKDB_START = rb"SQLite format 3\0", rb"(?s).{8}DUCK..\0\0"
FILE_URL = re.compile(r"(sqlite|duckdb)(?:\+\w+)?:///(.+)", re.IGNORECASE | re.DOTALL)

_ENDINGS = {"SQLite": (".sqlite", ".sqlite3", ".db"), "DuckDB": (".duckdb", ".ddb")}
_SCHEME = re.compile(
    r"(?:jdbc:|(?:postgres(?:ql)?|sqlite|duckdb|mysql|mariadb|mssql|oracle|snowflake|redshift)"
    r"(?:\+\w+)?:/)",
    re.IGNORECASE,
)
_HOST = r"(?:[\w.%-]*|\[[0-9a-f:.]+\])(?::[0-9]{1,5})?"
_SERVER_URL = re.compile(  # A password may hold any character, even if it should be escaped.
    r"postgres(?:ql)?(?:\+\w+)?://(?:(?P<user>[^:/?]*)(?::(?P<password>(?:(?!\?\w+=).)*))?@)?"
    rf"(?P<place>{_HOST}(?:,{_HOST})*(?:/[^/?@:]*)?)(?:\?(?P<settings>\w+=.*))?",
    re.IGNORECASE | re.DOTALL,
)
_CONNECT_SECONDS = 30
_FORMS = "postgresql://HOST:PORT/DATABASE, or the path of a SQLite or DuckDB file"


@dataclass(frozen=True, repr=False)
class Database:
    """The address of a database. It prints without its user and password."""

    kind: str  # "SQLite", "DuckDB" or "PostgreSQL".
    target: str  # A file's absolute path, or the URL that the driver gets.
    shown: str
    secrets: tuple[str, ...] = field(default=())

    def __repr__(self) -> str:
        return self.shown

    @property
    def exists(self) -> bool:
        """False for a file that is yet to be made."""
        return self.kind == "PostgreSQL" or Path(self.target).exists()

    @contextlib.contextmanager
    def connected(self, fault: str, remedy: str, writable: bool = False) -> Iterator["Connection"]:
        """Yield a connection. An error inside becomes one message, with this fault and remedy.

        It is a `DatabaseFault` if it may pass, and else an `InputError`. Its cause is cut off,
        because a traceback would print that whole.
        """
        from nanscale.io.databases.contract import DatabaseFault

        driver = self._driver()
        failure = self._failure_to_connect()
        try:
            with contextlib.closing(driver(self.target, writable)) as connection:
                failure = fault, remedy
                yield connection
        except driver.errors as error:
            words, may_pass = driver.explain(error)
            words = without_secrets(without_passwords(words), self.secrets)
            cause = f"{failure[0]} ({' '.join(words.split()).rstrip('.')[:400]})."
            if may_pass:
                raise DatabaseFault(f"{cause} Run the job again.") from None
            raise InputError(f"{cause} {failure[1]}") from None

    def _driver(self) -> type["Connection"]:
        with needing_extra(f"{self} is {self.kind}, which"):
            module = importlib.import_module(f".on_{self.kind.lower()}", __package__)
        return getattr(module, f"{self.kind.capitalize()}Connection")

    def _failure_to_connect(self) -> tuple[str, str]:
        if self.kind == "PostgreSQL":
            return f"No login to {self} is possible", "Check the URL, the user and the password."
        return f"{self} cannot be opened", "Check the file, and that no other program holds it."


@contextlib.contextmanager
def needing_extra(subject: str) -> Iterator[None]:
    """Turn a failed import inside into advice to install the extra."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"{subject} needs {error.name}. Install nanscale with its extra: [databases]."
        ) from error


def find_database(source: Any) -> Database | None:
    """Return the database that an input names, or None if it is anything else."""
    items = source if isinstance(source, list | tuple) else [source]
    if not (items and all(isinstance(item, str | os.PathLike) for item in items)):
        return None
    found = [database for item in items if (database := _named_by(os.fspath(item)))]
    if found and len(items) > 1:
        raise InputError(
            f"{found[0]} is a database, and so must be the only input. Put the SQL in quotes "
            "after --query, where it can join several tables."
        )
    return found[0] if found else None


def database_to_write(text: str) -> Database:
    """Return the database at a URL or path. A new file's kind follows from its ending."""
    database, path = _named_by(text), _absolute(text)
    if database is None and "://" not in text and not (path.exists() and path.stat().st_size):
        kinds = [kind for kind, endings in _ENDINGS.items() if text.lower().endswith(endings)]
        database = _file(kinds[0], path) if kinds else None
    if database is None:
        raise InputError(
            f"--labels-to names no database. Give {_FORMS}. A new file must end in .sqlite or "
            ".duckdb."
        )
    if not (database.exists or Path(database.target).parent.is_dir()):
        raise InputError(f"The folder of {database} does not exist. Make it, or choose another.")
    return database


def no_database_error(source: Any) -> InputError:
    """Return the error for a query on another input. It repeats nothing that may be a password."""
    first = source[0] if isinstance(source, list | tuple) and source else source
    text = os.fspath(first) if isinstance(first, str | os.PathLike) else ""
    what = "the input is none"
    if text and not re.search("[@=:]", text):
        what = f"{text} is none" if _absolute(text).exists() else f"{text} does not exist"
    return InputError(f"`query` (--query) is for a database, and {what}. Give {_FORMS}.")


def _named_by(text: str) -> Database | None:
    if server := _SERVER_URL.fullmatch(text):
        return _server(**server.groupdict(""))
    if url := FILE_URL.fullmatch(text):
        kind = next(kind for kind in _ENDINGS if kind.lower() == url[1].lower())
        return _file(_kind_of(path := _absolute(url[2])) or kind, path)
    if _SCHEME.match(text):
        raise InputError(f"The database's URL is not one that nanscale can use. Give {_FORMS}.")
    own = None if "://" in text else _kind_of(_absolute(text))
    return _file(own, _absolute(text)) if own else None


def _server(user: str, password: str, place: str, settings: str) -> Database:
    """Escape each part anew, so that libpq neither takes a password for a host nor repeats it."""

    def escaped(part: str) -> str:
        return quote(unquote_to_bytes(part), safe="")

    pairs = dict(pair.partition("=")[::2] for pair in settings.split("&") if pair)
    defaults = {"fallback_application_name": "nanscale", "client_encoding": "UTF8"}
    if "PGCONNECT_TIMEOUT" not in os.environ:
        defaults["connect_timeout"] = str(_CONNECT_SECONDS)
    given = defaults | {"user": user, "password": password} | pairs
    query = "&".join(f"{escaped(key)}={escaped(value)}" for key, value in given.items() if value)
    # An unescaped & in a setting's password makes its rest look like further settings.
    secrets = [password, *re.split("[&=]", settings.partition("password=")[2])]
    secrets += map(unquote, secrets.copy())
    shown = f"postgresql://{place}"
    return Database("PostgreSQL", f"{shown}?{query}", shown, tuple(secrets))


def _file(kind: str, path: Path) -> Database:
    return Database(kind, str(path), str(path))


def _absolute(text: str) -> Path:
    return Path(os.path.expanduser(text)).absolute()  # noqa: PTH111 (It never raises.)


def _kind_of(path: Path) -> str | None:
    """Tell a database file by its first bytes."""
    start = b""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(16)
    starts = {"SQLite": SQLITE_START, "DuckDB": DUCKDB_START}
    return next((kind for kind, pattern in starts.items() if re.match(pattern, start)), None)
