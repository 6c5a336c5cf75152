"""Every use of kafka-python's private parts. Check each when its pin is raised."""

from typing import Any

import google_crc32c
from kafka.errors import MessageSizeTooLargeError
from kafka.net.inet import KafkaNetSocket
from kafka.record import default_records

_GZIP = 1
_sock_connect = KafkaNetSocket.sock_connect


async def _connect_or_close(factory: Any, net: Any, sock: Any, *more: Any, **named: Any) -> Any:
    """Connect, and close the socket on failure. kafka-python would leak each refused one."""
    try:
        return await _sock_connect(factory, net, sock, *more, **named)
    except BaseException:
        sock.close()
        raise


def _checksum(data: Any) -> int:
    """Compute CRC-32C natively.

    Without an LGPL package, kafka-python's is a Python loop over each byte.
    """
    return int(google_crc32c.value(bytes(data)))


KafkaNetSocket.sock_connect = _connect_or_close
default_records.calc_crc32c = _checksum


def compress_next(producer: Any, wanted: bool) -> None:
    """Turn gzip on or off for the next batch.

    kafka-python has only the slowest level, and no public way to choose for one message.

    A large message always starts a batch, and a batch keeps the codec that it started with.
    """
    producer._accumulator.config["compression_attrs"] = _GZIP * wanted


def outlive_large_messages(producer: Any) -> None:
    """Have a message that is too large fail alone, and not with all that follow it.

    The broker has not used its sequence number, so the next message takes that. This is sound
    because an idempotent producer has only one batch of a partition in flight.
    """
    manager = producer._transaction_manager
    classify = manager.classify_batch_error

    def classify_mildly(error: Any, batch: Any, **more: Any) -> Any:
        if not isinstance(error, MessageSizeTooLargeError):
            return classify(error, batch, **more)
        manager.set_sequence_number(batch.topic_partition, batch.records.base_sequence)
        return manager.ERROR_CLASS_RETRIABLE  # which fails the batch, and changes nothing else

    manager.classify_batch_error = classify_mildly


def stop_sending(producer: Any) -> None:
    """Stop the producer's thread, which `close` leaves running if its flush times out."""
    producer._sender.force_close()


def finish_rebalance(consumer: Any) -> None:
    """Have later polls carry on with the rebalance that is starting.

    A leader that rejoins because a topic changed forgets why once it has worked out the assignment.
    If the poll times out then, the client has no partitions and sends no heartbeats ever after.
    """
    consumer._coordinator.request_rejoin()
