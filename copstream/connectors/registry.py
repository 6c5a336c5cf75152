"""The table of connectors. Commands that only read files import it, so it loads none of them."""

import os
import re
from collections.abc import Iterable
from typing import NamedTuple


class Connector(NamedTuple):
    """One kind of address. With an `s` after `scheme` it speaks TLS.

    `source` and `sink` name a function in this package, as `module:function`. `addresses` says what
    it is called with.
    """

    title: str
    scheme: str
    ports: tuple[int, int]  # the usual ones, without TLS and with it
    source: str | None = None
    sink: str | None = None
    flags: tuple[str, ...] = ()  # the options of a run that only this source takes
    has_topics: bool = False  # if so its path may be shown; other paths may hold tokens
    many_hosts: bool = False
    many_topics: bool = False  # whether several addresses on one server make one source
    is_server: bool = True  # if not, the host is a name for a library, with no port and no TLS
    is_database: bool = False  # if so, `source` returns a `Database`, and it takes --query
    reading: tuple[str, ...] = ()  # the flags of reading that it takes, if not all
    past: str | None = None  # of a feed: the function that returns its past as a `Database`


FILE_FLAGS = ("speed", "follow")
DATABASE_FLAGS = ("follow",)

CONNECTORS = (
    Connector(
        "Kafka",
        "kafka",
        (9092, 9093),
        "kafka.opening:open_source",
        "kafka.opening:open_sink",
        ("group", "stop_at_end", "from_latest", "from_time", "accept_loss", "schema_registry"),
        has_topics=True,
        many_hosts=True,
        many_topics=True,
    ),
    Connector(
        "MQTT",
        "mqtt",
        (1883, 8883),
        "mqtt.source:open_source",
        "mqtt.sink:open_sink",
        ("client_id",),
        has_topics=True,
        many_topics=True,
    ),
    Connector(
        "WebSocket",
        "ws",
        (80, 443),
        "websocket.source:open_source",
        flags=("subscribe", "ping", "ping_every", "login", "login_ok"),
    ),
    Connector(
        "ccxt",
        "ccxt",
        (1, 1),
        "exchanges.source:open_source",
        has_topics=True,
        is_server=False,
        past="exchanges.candles:open_database",
    ),
    Connector(
        "Prometheus",
        "prometheus+http",
        (9090, 443),
        "prometheus.database:open_database",
        reading=("query", "step", "key", "where", "timezone"),
        flags=DATABASE_FLAGS,
        is_database=True,
    ),
    Connector(
        "InfluxDB",
        "influxdb+http",
        (8086, 8086),
        "influxdb.database:open_database",
        reading=(
            "query",
            "key",
            "where",
            "timezone",
            "value",
            "exclude",
            "high",
            "low",
            "na",
            "labels",
        ),
        flags=DATABASE_FLAGS,
        is_database=True,
    ),
    Connector("webhook", "http", (80, 443), sink="webhook.sink:open_sink"),
    Connector("Slack", "slack+http", (80, 443), sink="webhook.sink:open_sink"),
    Connector("PagerDuty", "pagerduty+http", (80, 443), sink="webhook.pagerduty:open_sink"),
    Connector(
        "Alertmanager", "alertmanager+http", (80, 443), sink="webhook.alertmanager:open_sink"
    ),
)

APPRISE = "apprise+"  # before a URL of that library, which need not have a host or a port
SQL = "sql+"  # before a URL of SQLAlchemy's

SCHEMES = {
    each.scheme + tls: each for each in CONNECTORS for tls in ("", "s")[: 1 + each.is_server]
}


def is_database(text: str) -> bool:
    """Return whether the text is the address of a source that answers queries."""
    scheme = text.partition("://")[0].lower() if "://" in text else ""
    return scheme.startswith(SQL) or (scheme in SCHEMES and SCHEMES[scheme].is_database)


def takes_flag(address: str, name: str) -> bool:
    """Return whether this flag of reading may apply to the source at the address."""
    connector = SCHEMES.get(address.partition("://")[0].lower()) if "://" in address else None
    return not (connector and connector.reading) or name in connector.reading


def has_past(text: str) -> bool:
    """Return whether the text is the address of a database, or of a feed whose past is like one."""
    connector = SCHEMES.get(text.partition("://")[0].lower()) if "://" in text else None
    return is_database(text) or bool(connector and connector.past)


def is_address(text: str) -> bool:
    """Return whether the text is an address, even a mistyped one.

    A mistyped address may hold a token, so it must not be quoted as a file name.
    """
    schemes = "|".join(map(re.escape, SCHEMES))
    if re.search(rf"(?i)://|\b{re.escape(APPRISE)}\w+:|\b({schemes}):/", text):
        return True
    login, query = r"^[^/\\:@]+:[^\\]*@", r"\?(.*&)?\w*(token|key|secret|password)="
    return bool(re.search(rf"(?i)^({schemes})//|{login}|{query}", text)) and not os.path.exists(
        text
    )


def database_files(addresses: Iterable[str]) -> list[str]:
    """Return the files of the SQLite databases among these addresses."""
    found = (re.fullmatch(r"(?i)sql\+sqlite[+\w]*:///(.+)", each) for each in addresses)
    return [match[1] for match in found if match]
