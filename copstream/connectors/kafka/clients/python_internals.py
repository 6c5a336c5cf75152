"""Every use of kafka-python's private parts. Check each when its pin is raised."""

from typing import Any

import google_crc32c
from kafka.net.inet import KafkaNetSocket
from kafka.record import default_records

_GZIP = 1
_sock_connect = KafkaNetSocket.sock_connect


async def _connect_or_close(factory: Any, net: Any, sock: Any, *more: Any, **named: Any) -> Any:
    """The client leaves refused sockets to the garbage collector, so an outage piles them up."""
    try:
        return await _sock_connect(factory, net, sock, *more, **named)
    except BaseException:
        sock.close()
        raise


def _checksum(data: Any) -> int:
    """Unless an LGPL package is installed, the client's own is a Python loop over each byte."""
    return int(google_crc32c.value(bytes(data)))


KafkaNetSocket.sock_connect = _connect_or_close
default_records.calc_crc32c = _checksum


def compress_next(producer: Any, wanted: bool) -> None:
    """The client's gzip has no level but the slowest, and no public way to choose for one message.

    A large message always starts a batch, and a batch keeps the codec that it started with.
    """
    producer._accumulator.config["compression_attrs"] = _GZIP * wanted


def stop_sending(producer: Any) -> None:
    """`close` leaves the thread running if its flush times out."""
    producer._sender.force_close()


def finish_rebalance(consumer: Any) -> None:
    """Have later polls carry on with the rebalance that is starting.

    A leader that rejoins because a topic changed forgets why once it has worked out the assignment.
    If the poll times out then, the client has no partitions and sends no heartbeats ever after.
    """
    consumer._coordinator.request_rejoin()
