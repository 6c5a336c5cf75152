"""No image is built here. The compose file's commands run outside one, on a real broker."""

import contextlib
import json
import os
import shlex
import subprocess
from pathlib import Path

import yaml
from command import COMMAND, read_line, running
from real import ROOT
from topics import Topics, shared_port


def test_the_feed_and_a_worker_work_together():
    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
    with contextlib.closing(Topics(shared_port())) as topics:

        def local(command):
            command = command.replace("kafka://broker:9092/", topics.url(topics.group))
            command = command.replace("/opt/examples", shlex.quote(str(ROOT / "examples")))
            return command.replace("--group demo", f"--group {topics.group}").replace(
                "1000000", "800"
            )

        path = {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
        feed = services["feed"]
        subprocess.run(
            [*feed["entrypoint"], local(*feed["command"])], env=os.environ | path, check=True
        )
        with running(*shlex.split(local(services["worker"]["command"]))) as worker:
            assert json.loads(read_line(worker.stdout))["key"].startswith("tide")
