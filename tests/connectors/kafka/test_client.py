import gc
import warnings

import pytest
from command import free_port
from kafka import KafkaAdminClient
from kafka.errors import KafkaError
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from kafka.record.util import crc32c_py

import copstream.connectors.kafka.clients.python_internals  # noqa: F401


def test_refused_connections_leave_no_socket_open():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResourceWarning)
        with pytest.raises(KafkaError):
            KafkaAdminClient(bootstrap_servers=f"127.0.0.1:{free_port()}", bootstrap_timeout_ms=500)
        gc.collect()
    assert [str(each.message) for each in caught if "laddr" in str(each.message)] == []


def test_a_batch_has_kafkas_checksum_and_damage_shows():
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 20)
    builder.append(0, 0, b"key", bytes(range(256)), [])
    data = builder.build()
    assert DefaultRecordBatch(data).crc == crc32c_py(data[DefaultRecordBatch.ATTRIBUTES_OFFSET :])
    assert DefaultRecordBatch(data).validate_crc()
    data[-9] ^= 1
    assert not DefaultRecordBatch(data).validate_crc()
