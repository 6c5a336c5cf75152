"""A made-up pump publishes its pressure over MQTT, and copstream posts its alerts to a webhook.

Everything runs on loopback. Needs Mosquitto and `pip install ".[mqtt]"`.
"""

import json
import logging
import os
import random
import shutil
import socket
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

from paho.mqtt import publish

silent = threading.Event()


class Pager(BaseHTTPRequestHandler):
    def do_POST(self):
        for alert in json.loads(self.rfile.read(int(self.headers["Content-Length"]))):
            print(f"pager: [{alert['rule']}] {alert['message']}", flush=True)
            if alert["rule"] == "stale":
                silent.set()
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_):
        pass


mosquitto = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin") or sys.exit(
    "install Mosquitto first"
)
with socket.create_server(("127.0.0.1", 0)) as free:
    port = free.getsockname()[1]
broker = subprocess.Popen([mosquitto, "-p", str(port)], stderr=subprocess.DEVNULL)
pager = HTTPServer(("127.0.0.1", 0), Pager)
threading.Thread(target=pager.serve_forever, daemon=True).start()
time.sleep(1)

command = f"""run mqtt://127.0.0.1:{port}/plant/+/pressure --alert surprise --alert stale:2s
    --sink alert=http://127.0.0.1:{pager.server_port}/alerts"""
print("copstream", *command.split(), flush=True)
miner = subprocess.Popen(
    [sys.executable, "-Pm", "copstream", *command.split()], stderr=subprocess.PIPE, text=True
)
try:
    print(miner.stderr.readline(), end="")  # it is listening
    rng = random.Random(1)
    healthy = [level + rng.gauss(0, 0.05) for level in [2, 6, 4, 5.2, 2.6, 5.6, 3.2, 4.6] * 150]
    failing = [rng.uniform(2.2, 5.8) for _ in range(200)]
    readings = [("plant/pump1/pressure", f"{value:.3f}", 1) for value in healthy + failing]
    logging.disable()  # paho reports its own disconnection as an error
    publish.multiple(readings, hostname="127.0.0.1", port=port)
    silent.wait(30)
finally:
    miner.terminate()
    print(miner.communicate()[1].splitlines()[-1])
    broker.terminate()
