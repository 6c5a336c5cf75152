"""Checks --kafka-option, and refuses settings that would break the delivery guarantees."""

import re
from collections.abc import Iterable

from copstream.errors import SettingsError

_FROM_THE_ENVIRONMENT = "it follows from the address and the COPSTREAM_KAFKA_* variables"
_REFUSED = {
    r"(enable\.)?auto\.(commit|offset\.store).*|offset\.store.*": (
        "offsets are committed together with the events"
    ),
    r"auto\.offset\.reset": "it would skip messages in silence; see --from-latest and --from-time",
    r"isolation\.level|enable\.partition\.eof": "only committed messages may be read, to their end",
    r"(request\.required\.)?acks|enable\.idempotence|(message\.send\.max\.)?retries"
    r"|(delivery|message)\.timeout\.ms|max\.in\.flight.*|transactional\.id"
    r"|queue\.buffering\.max\.(messages|kbytes)|delivery\.report.*": (
        "events could be lost, repeated or put out of order"
    ),
    r"partitioner.*": "each series must stay on its partition",
    r"group\..*|partition\.assignment\.strategy": "workers could no longer fence one another",
    r"allow\.auto\.create\.topics": "topics are made with the settings that they need",
    r"bootstrap\.servers|metadata\.broker\.list|security\.protocol": _FROM_THE_ENVIRONMENT,
    r"sasl\.(mechanisms?|jaas\.config|(plain\.)?(username|password))": _FROM_THE_ENVIRONMENT,
    r"ssl\.((ca|cert|key)file|.*password|check\.hostname)": _FROM_THE_ENVIRONMENT,
}


def client_options(given: Iterable[str]) -> dict[str, str]:
    """Parse NAME=VALUE options. No error quotes a value, which may be a secret."""
    options = {}
    for text in given:
        name, is_pair, value = (part.strip() for part in text.partition("="))
        if not is_pair or not re.fullmatch(r"[a-z0-9]+(\.[a-z0-9]+)*", name):
            raise SettingsError("--kafka-option takes NAME=VALUE, as in session.timeout.ms=30000")
        for pattern, reason in _REFUSED.items():
            if re.fullmatch(pattern, name):
                raise SettingsError(f"--kafka-option cannot set {name}: {reason}")
        options[name] = value
    return options
