"""Confluent's own serializers write the messages. A small server stands in for the registry."""

import base64
import datetime
import decimal
import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest
from command import EVERY_VALUE, copstream, read_line, running, wait_for
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.confluent import meta_pb2
from confluent_kafka.schema_registry.confluent.type import decimal_pb2, variant_pb2
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, timestamp_pb2
from google.type import date_pb2

from copstream.connectors.kafka.schemas import registry as registry_module
from copstream.connectors.kafka.schemas.known_types import known_file
from copstream.connectors.kafka.schemas.registry import Registry

ALL = *EVERY_VALUE, "--stop-at-end"
LOGIN = "Basic " + base64.b64encode(b"miner:s3cret").decode()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        schema = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        subject, schemas = unquote(self.path.split("?")[0].split("/")[2]), self.server.schemas
        schemas.append(schema | {"id": len(schemas) + 1, "subject": subject, "version": 1})
        schemas[-1]["guid"] = str(uuid.UUID(int=len(schemas)))
        self.answer(200, schemas[-1])

    def do_GET(self):
        path, _, query = self.path.partition("?")
        _, kind, name, *rest = map(unquote, path.split("/"))
        field, wanted = (name[:-1], rest[0]) if kind == "schemas" else ("subject", name)
        found = [each for each in self.server.schemas if str(each[field]) == wanted]
        if kind == "subjects" and "deleted=true" not in query:
            found = [each for each in found if not each.get("deleted")]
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


def framed(number, content):
    return b"\0" + number.to_bytes(4, "big") + content


def protobuf(registry, imports, fields, content, **settings):
    """Serialize a message whose `fields` are names with a scalar type or the name of a type."""
    pool = descriptor_pool.DescriptorPool()
    for module in descriptor_pb2, *imports:
        pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
    file = descriptor_pb2.FileDescriptorProto(name="m.proto", syntax="proto3")
    file.dependency.extend(module.DESCRIPTOR.name for module in imports)
    message = file.message_type.add(name="M")
    for number, (name, kind) in enumerate(fields.items(), 1):
        message.field.add(
            name=name, number=number, **{"type_name" if "." in kind else "type": kind}
        )
    pool.Add(file)
    kind = message_factory.GetMessageClass(pool.FindMessageTypeByName("M"))
    write = ProtobufSerializer(kind, registry.client, settings)
    return write(kind(**content), SerializationContext("m", "value"))


def test_imports_that_the_serializer_does_not_register_are_supplied(registry):
    fields = {"price": ".confluent.type.Decimal", "day": ".google.type.Date"}
    price = {"value": (-1250).to_bytes(2, "big", signed=True), "scale": 2}
    day = {"year": 2024, "month": 1, "day": 31}
    data = protobuf(
        registry, [meta_pb2, decimal_pb2, date_pb2], fields, {"price": price, "day": day}
    )
    assert len(registry.schemas) == 1
    assert json.loads(Registry(registry.url).value(data)) == {"price": -12.5, "day": day}


@pytest.mark.parametrize("module", [decimal_pb2, variant_pb2])
def test_the_supplied_types_are_confluents(module):
    def fields(file):
        return [(m.name, f.name, f.number, f.type) for m in file.message_type for f in m.field]

    theirs = descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    assert fields(known_file(theirs.name)) == fields(theirs)


def test_a_registered_copy_of_a_standard_import_may_differ(registry):
    fields, content = {"time": ".google.protobuf.Timestamp"}, {"time": {"seconds": 60}}
    data = protobuf(registry, [timestamp_pb2], fields, content, **{"skip.known.types": False})
    copies = [each for each in registry.schemas if each["subject"].startswith("google")]
    assert copies
    for each in copies:
        file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(each["schema"]))
        file.options.go_package = "an/older/path"
        each["schema"] = base64.b64encode(file.SerializeToString()).decode()
    assert json.loads(Registry(registry.url).value(data)) == {"time": "1970-01-01T00:01:00Z"}


def test_an_invalid_avro_default_is_ignored(registry):
    data = avro(registry, record("Tick", price="double"), {"price": 2.5})
    field = {"name": "price", "type": "double", "default": None}
    registry.schemas[0]["schema"] = json.dumps({"type": "record", "name": "T", "fields": [field]})
    assert json.loads(Registry(registry.url).value(data)) == {"price": 2.5}


@pytest.mark.parametrize("schema", ['"bytes"', '{"type": "bytes"}'])
def test_plain_avro_bytes_have_no_length(registry, schema):
    reader = Registry(registry.url)
    assert reader.value(avro(registry, schema, b'{"price": 2}')) == b'{"price": 2}'
    assert reader.key(avro(registry, schema, b"AB")) == b"AB"


def test_a_reference_serves_until_it_is_deleted_for_good(registry):
    data = avro_tick(registry, "1.25")
    registry.schemas[0]["deleted"] = True
    assert json.loads(Registry(registry.url).value(data))["quote"] == {"price": 1.25}
    del registry.schemas[0]
    assert "/subjects/quote/versions/1" in Registry(registry.url).value(data).reason


@pytest.mark.parametrize(("seconds", "wanted"), [(0, b"7"), (600, framed(1, b"7"))])
def test_an_unknown_schema_is_asked_for_again_later(registry, monkeypatch, seconds, wanted):
    monkeypatch.setattr(registry_module, "_ASK_AGAIN", seconds)
    reader = Registry(registry.url)
    assert "has no schema 1" in reader.value(framed(1, b"7")).reason
    registry.client.register_schema("j", Schema("{}", "JSON"))
    assert reader.value(framed(1, b"7")) == wanted


def test_a_key_has_its_parts_in_the_order_of_its_schema(registry):
    schema = Schema(json.dumps({"properties": {"site": {}, "device": {}}}), "JSON")
    number, reader = registry.client.register_schema("j", schema), Registry(registry.url)
    pairs = [("site", "x"), ("device", "y"), ("a", 1), ("b", 2)]
    for order in pairs, pairs[::-1]:
        assert reader.key(framed(number, json.dumps(dict(order)).encode())) == b"x/y/1/2"
    fields = {"line": "TYPE_INT32", "device": "TYPE_INT32"}
    keys = [reader.key(protobuf(registry, [], fields, {name: 7})) for name in fields]
    assert keys == [b"7/0", b"0/7"]


@pytest.mark.long
@pytest.mark.parametrize("client", ["kafka-python", "confluent-kafka"])
def test_a_guid_is_read_from_a_header_or_before_the_content(one, registry, client):
    headers, settings = [], {"schema.id.serializer": header_schema_id_serializer}
    key, value = (
        AvroSerializer(registry.client, schema, conf=settings)(
            content, SerializationContext("t", part, headers)
        )
        for part, schema, content in [
            ("key", '"string"', "AB"),
            ("value", record("Tick", price="double"), {"price": 2.5}),
        ]
    )
    one.producer.send(one.input, value, key, headers)
    one.producer.send(one.input, None, key, headers)
    one.producer.send(one.input, dict(headers)["__value_schema_id"] + value, b"CD").get()
    flags, env = (*ALL, "--schema-registry", registry.url), {"COPSTREAM_KAFKA_CLIENT": client}
    events = copstream("run", one.url(one.input), *flags, env=env).events
    assert [(each["key"], each["value"]) for each in events] == [("AB", 2.5), ("CD", 2.5)]
