import gc
import warnings

import pytest
from command import free_port
from kafka import KafkaAdminClient
from kafka.errors import KafkaError

import copstream.connectors.kafka.clients.python_internals  # noqa: F401


def test_refused_connections_leave_no_socket_open():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResourceWarning)
        with pytest.raises(KafkaError):
            KafkaAdminClient(bootstrap_servers=f"127.0.0.1:{free_port()}", bootstrap_timeout_ms=500)
        gc.collect()
    assert [str(each.message) for each in caught if "laddr" in str(each.message)] == []
