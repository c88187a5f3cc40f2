"""As PID 1 of a namespace: kills the Python host of the reworker in argv, and gives its pid to a stranger."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

reworker = subprocess.Popen(sys.argv[1:], stderr=subprocess.PIPE, text=True)


def wait_for(kind: str) -> dict[str, int]:
    assert reworker.stderr
    events = (json.loads(line) for line in reworker.stderr if line.startswith('{"v":1'))
    return next(event for event in events if event["type"] == kind)


worker = wait_for("started")["pid"]
host = int(Path(f"/proc/{worker}/stat").read_text().rpartition(")")[2].split()[1])
os.kill(host, signal.SIGKILL)
wait_for("stopped")
while os.path.exists(f"/proc/{host}"):
    os.sched_yield()
Path("/proc/sys/kernel/ns_last_pid").write_text(str(host - 1))
stranger = subprocess.Popen(["sleep", "100"], start_new_session=True)
reworker.terminate()
reworker.wait()
print(json.dumps({"hasHostsPid": stranger.pid == host, "status": stranger.poll()}))
