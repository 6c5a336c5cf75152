"""The kinds of address. Commands that only read files import this, so it stays light."""

import re

# Each scheme's family of environment variables, whether it has TLS, and its usual port.
SCHEMES = {
    "kafka": ("KAFKA", False, 9092),
    "kafkas": ("KAFKA", True, 9093),
    "mqtt": ("MQTT", False, 1883),
    "mqtts": ("MQTT", True, 8883),
    "ws": ("WS", False, 80),
    "wss": ("WS", True, 443),
    "http": ("HTTP", False, 80),
    "https": ("HTTP", True, 443),
}


def is_address(text: str) -> bool:
    """Also of a mistyped one, which may hold a token and must not be quoted as a file's name."""
    return bool(re.search(rf"(?i)://|\b({'|'.join(SCHEMES)}):/", text))
