"""A Python worker for the tests of the probe. It tells the test what it sees, and runs what it is sent."""

import json
import os
import socket
import sys


def serve(role="worker", **more):
    channel = socket.socket(socket.AF_UNIX)
    channel.connect(os.environ["PUPPET_SOCKET"])

    def send(message):
        channel.sendall(json.dumps(message).encode() + b"\n")

    send({"pid": os.getpid(), "argv": [role], **more})
    for line in channel.makefile():
        names = {"result": None, "os": os, "sys": sys}
        exec(json.loads(line), names)  # noqa: S102
        send({"result": names["result"]})
