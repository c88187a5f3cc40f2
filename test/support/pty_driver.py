"""Runs a command on a new pseudo-terminal. Its screen goes to stdout; orders come as JSON lines on stdin."""

import fcntl
import json
import os
import pty
import select
import struct
import sys
import termios

pid, master = pty.fork()
if pid == 0:
    os.execvp(sys.argv[1], sys.argv[1:])

pending = b""
while True:
    readable = select.select([0, master], [], [])[0]
    try:
        if master in readable:
            os.write(1, os.read(master, 65536))
    except OSError:
        break
    if 0 not in readable:
        continue
    data = os.read(0, 65536)
    if not data:
        break
    *lines, pending = (pending + data).split(b"\n")
    for order in map(json.loads, lines):
        if "type" in order:
            os.write(master, order["type"].encode())
        if "size" in order:
            fcntl.ioctl(master, termios.TIOCSWINSZ, struct.pack("HHHH", *order["size"], 0, 0))
        if "echo" in order:
            print(f"<echo {bool(termios.tcgetattr(master)[3] & termios.ECHO)}>", flush=True)
os.close(master)
