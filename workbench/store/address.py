"""From an address to the back end that serves it."""

import os
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

from workbench.model.errors import InputError, SetupError
from workbench.store.backend import Backend

ARCHIVE_SUFFIX = ".zip"
_SCHEMES = ("neo4j", "neo4j+s", "neo4j+ssc", "bolt", "bolt+s", "bolt+ssc")
_SERVER_WITHOUT_SCHEME = re.compile(
    rf"""
      (?![/.~]) [^/:]* : .* @ .*                                      # user:password@host
    | (//)? ([^/]*@)? (\w[\w.-]* | \[[\da-f:]+\]) : \d{{4,5}} (/.*)?  # host:port
    | (//)? ([^/]*@)? (localhost | \d+(\.\d+){{3}} | [\w.-]+\.neo4j\.io) (:\d+)? /?
    | ({"|".join(map(re.escape, _SCHEMES))}) : .*
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)

Address = str | os.PathLike[str]


def is_archive(address: Address) -> bool:
    """Whether an address names an archive file."""
    text = os.fspath(address)
    return "://" not in text and text.lower().endswith(ARCHIVE_SUFFIX) and not os.path.isdir(text)


def check_scheme(address: str, folder: Path = Path()) -> None:
    """Refuse what looks like a server without its scheme, unless it is a store in `folder`."""
    looks_like_server = "://" not in address and _SERVER_WITHOUT_SCHEME.fullmatch(address)
    if looks_like_server and not os.path.exists(folder / address / "graph.lbug"):
        raise InputError(
            "The store's address looks like a server's, but has no scheme. Write "
            "neo4j://HOST[:PORT], and set NEO4J_USERNAME and NEO4J_PASSWORD. "
            "For a folder of that name, begin with ./"
        )


def open_backend(address: Address, database: str | None, auth: tuple[str, str] | None) -> Backend:
    """The back end of a folder or of a Neo4j address. Nothing is opened or created yet."""
    text = os.fspath(address)
    scheme, colon, _ = text.partition(":/")
    if "://" in text or (colon and scheme.lower() in _SCHEMES):
        return _open_server(text, database, auth)
    if not text or "\0" in text:
        raise InputError("The store's address is not a path. Name a folder or a Neo4j address.")
    check_scheme(text)
    if is_archive(text):
        raise InputError(f"{text} names an archive. Copy it to a folder or a server, and use that.")
    if database:
        raise InputError(f"The store {text} is a folder, which has no database {database!r}.")
    try:
        from workbench.store.embedded import EmbeddedBackend
    except (ImportError, OSError) as error:
        raise SetupError(
            f"The embedded store's engine, ladybug, cannot be loaded: {error}\n"
            "It needs Python below 3.15 and OpenSSL 3 (Debian: apt-get install libssl3; macOS 15 "
            "or later: brew install openssl@3). Or name a Neo4j server as the store."
        ) from error
    return EmbeddedBackend(Path(text).expanduser().resolve())


def _open_server(text: str, database: str | None, auth: tuple[str, str] | None) -> Backend:
    # No message repeats the address before it is known to hold no password.
    if "@" in text:
        raise InputError(
            "The store's address holds a user name or a password. "
            "Take it out, and set NEO4J_USERNAME and NEO4J_PASSWORD."
        )
    try:
        parts = urlsplit(text)
        is_valid = parts.scheme in _SCHEMES and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or parts.query or parts.fragment:
        raise InputError(
            "The store's address is not of the form neo4j://HOST[:PORT][/DATABASE]. "
            f"The schemes are {', '.join(_SCHEMES)}."
        )
    database = database or unquote(parts.path.strip("/")) or os.environ.get("NEO4J_DATABASE")
    if auth is None and (password := os.environ.get("NEO4J_PASSWORD")):
        auth = (os.environ.get("NEO4J_USERNAME") or "neo4j", password)
    from workbench.store.server import ServerBackend

    return ServerBackend(f"{parts.scheme}://{parts.netloc}", database or None, auth)
