"""Confluent's own serializers write the messages. A small server stands in for the registry."""

import base64
import datetime
import decimal
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest
from command import EVERY_VALUE, copstream, read_line, running, wait_for
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, timestamp_pb2

ALL = *EVERY_VALUE, "--stop-at-end"
LOGIN = "Basic " + base64.b64encode(b"miner:s3cret").decode()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        schema = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        subject, schemas = unquote(self.path.split("?")[0].split("/")[2]), self.server.schemas
        schemas.append(schema | {"id": len(schemas) + 1, "subject": subject, "version": 1})
        self.answer(200, schemas[-1])

    def do_GET(self):
        path, _, query = self.path.partition("?")
        _, kind, name, *rest = map(unquote, path.split("/"))
        field, wanted = ("id", rest[0]) if kind == "schemas" else ("subject", name)
        found = [each for each in self.server.schemas if str(each[field]) == wanted]
        if self.server.is_down:
            self.answer(503, {})
        elif self.server.login not in (None, self.headers["Authorization"]):
            self.answer(401, {})
        elif not found:
            self.answer(404, {"error_code": 40403})
        elif found[0].get("schemaType") == "PROTOBUF" and "serialized" not in query:
            self.answer(200, found[0] | {"schema": 'syntax = "proto3";'})
        else:
            self.answer(200, found[0])

    def answer(self, status, content):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def registry():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.schemas, server.is_down, server.login = [], False, None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        with SchemaRegistryClient({"url": server.url}) as server.client:
            yield server
        server.shutdown()


def record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return json.dumps({"type": "record", "name": name, "fields": listed})


def avro(registry, schema, content):
    return AvroSerializer(registry.client, schema)(content, SerializationContext("t", "value"))


def avro_tick(registry, price):
    money = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    registry.client.register_schema("quote", Schema(record("Quote", price=["null", money]), "AVRO"))
    when = {"type": "long", "logicalType": "timestamp-millis"}
    text = record("Tick", time=when, quote="Quote")
    schema = Schema(text, "AVRO", [SchemaReference("Quote", "quote", 1)])
    time = datetime.datetime(2024, 1, 31, tzinfo=datetime.UTC)
    return avro(registry, schema, {"time": time, "quote": {"price": decimal.Decimal(price)}})


def protobuf_ticks(registry, *prices):
    kinds, pool = descriptor_pb2.FieldDescriptorProto, descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    file = descriptor_pb2.FileDescriptorProto(name="t.proto", package="p", syntax="proto3")
    file.dependency.append("google/protobuf/timestamp.proto")
    file.message_type.add(name="Other")
    tick = file.message_type.add(name="Outer").nested_type.add(name="Tick")
    tick.field.add(name="price", number=1, type=kinds.TYPE_INT64)
    tick.field.add(name="time", number=2, type_name=".google.protobuf.Timestamp")
    pool.Add(file)
    kind = message_factory.GetMessageClass(pool.FindMessageTypeByName("p.Outer.Tick"))
    write, context = ProtobufSerializer(kind, registry.client), SerializationContext("p", "value")
    return [write(kind(price=price, time={"seconds": 1706659200}), context) for price in prices]


def test_each_kind_of_schema_is_read(one, registry):
    key = avro(registry, record("Key", symbol="string"), {"symbol": "AB"})
    tick = avro_tick(registry, "1.25")
    number = registry.client.register_schema("j", Schema("{}", "JSON"))
    framed_json = b"\0" + number.to_bytes(4, "big") + b'{"price": 7, "time": "2024-01-31"}'
    messages = [(key, tick), *((b"p", each) for each in protobuf_ticks(registry, 5, 0))]
    messages += [(b"j", framed_json), (key, tick[:-1]), (key, b"\0\0\0\1\0x")]
    for name, message in messages:
        one.producer.send(one.input, message, name).get()
    assert "--schema-registry URL" in copstream(*one.worker(*ALL), status=1).err
    flags, registry.login = one.worker(*ALL, "--schema-registry", registry.url), LOGIN
    assert "COPSTREAM_REGISTRY_USERNAME" in copstream(*flags, status=1).err
    env = {"COPSTREAM_REGISTRY_USERNAME": "miner", "COPSTREAM_REGISTRY_PASSWORD": "s3cret"}
    said = copstream(*flags, env=env).err
    assert "does not fit its schema" in said
    assert "has no schema 256" in said
    found = {
        key: [(e["value"], e["time"][:10]) for e in each] for key, each in one.events().items()
    }
    day = "2024-01-31"
    assert found == {"AB": [(1.25, day)], "p": [(5, day), (0, day)], "j": [(7, day)]}


@pytest.mark.parametrize("more", [(), ("--group",)])
def test_a_registry_that_is_down_is_waited_for(one, registry, more):
    one.producer.send(one.input, b"1", b"k")
    one.producer.send(one.input, avro_tick(registry, "2"), b"j").get()
    registry.is_down = True
    flags = *ALL, "--schema-registry", registry.url, *more, *[one.group] * len(more)
    with running("run", one.url(one.input), *flags) as process:
        wait_for(lambda: "503; waiting for it" in read_line(process.stderr))
        registry.is_down = False
        out, said = process.communicate(timeout=60)
    assert [json.loads(line)["value"] for line in out.splitlines()] == [1, 2]
    assert b"read 2 = used 2" in said
