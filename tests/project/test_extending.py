"""A new rule, format or connector takes a file of its own and a line in a table."""

import json
import shutil
import subprocess
import sys

import pytest
from real import ROOT


@pytest.fixture
def extended(tmp_path):
    """Runs the command from a copy of the source, to which a file and a line have been added."""
    shutil.copytree(ROOT / "copstream", tmp_path / "copstream")

    def run(file, source, table, opening, line, *arguments, imports=""):
        (tmp_path / "copstream" / file).write_text(source)
        path = tmp_path / "copstream" / table
        text = path.read_text(encoding="utf-8")
        assert opening in text
        path.write_text(imports + text.replace(opening, f"{opening}\n{line},"), encoding="utf-8")
        command = [sys.executable, "-m", "copstream", "run", *arguments]
        output = subprocess.check_output(command, cwd=tmp_path)
        return [json.loads(line) for line in output.splitlines()]

    return run


def test_a_rule(extended, tmp_path):
    source = """
from copstream.engine.alerts.rule import FINE, TROUBLE, Rule
from copstream.events import AlertEvent

class ZeroRule(Rule):
    def check(self, context, confirmed):
        return TROUBLE if context.value == 0 else FINE

    def findings(self, context):
        return [(AlertEvent, "It is zero.", ())]
"""
    (tmp_path / "in.txt").write_text("3\n0\n2\n")
    [alert] = extended(
        *("engine/alerts/zero.py", source, "engine/alerts/registry.py", "RULES: Final = {"),
        '"zero": RuleKind("", no_arguments, zero.ZeroRule, ())',
        *("in.txt", "--alert", "zero", "--emit", "", "--state", "state"),
        imports="from copstream.engine.alerts import zero\n",
    )
    assert (alert["rule"], alert["index"], alert["message"]) == ("zero", 1, "It is zero.")


def test_a_format(extended, tmp_path):
    source = """
def read(file, options, builder):
    for place, byte in enumerate(file.read()[4:], 1):
        builder.add_value(place, byte)
    yield builder.take()
"""
    (tmp_path / "in.bin").write_bytes(b"BYTE\1\3\2\4")
    events = extended(
        *("formats/octets.py", source, "formats/registry.py", "FORMATS = {"),
        '"octets": Format("octets:read", marks=(b"BYTE",))',
        *("in.bin", "--emit", "keypoint"),
    )
    assert [event["value"] for event in events] == [1, 3, 2, 4]


def test_a_connector(extended):
    source = """
import numpy as np
from copstream.base.records import Records
from copstream.runtime.source import RecordSource

class PortSource(RecordSource):
    def __init__(self, endpoint, options):
        self.port = endpoint.hosts[0][1]

    def read(self, position):
        yield Records(np.array([[float(self.port)]]), places=np.array([1]))
"""
    events = extended(
        *("connectors/port.py", source, "connectors/registry.py", "CONNECTORS = ("),
        'Connector("port", "port", (7, 8), source="port:PortSource")',
        *("ports://localhost", "--emit", "keypoint"),
    )
    assert [event["value"] for event in events] == [8]
