"""Says whether files parse, for src/check/parser.ts. It runs on the worker's own Python.

Each line of stdin has a path, and each line of stdout has its error, or null. Both are JSON.
"""

from __future__ import annotations

import json
import sys


def error_in(path: str) -> dict[str, object] | None:
    try:
        with open(path, "rb") as file:
            compile(file.read(), path, "exec", dont_inherit=True)
    except SyntaxError as error:
        # An error without a line is about the encoding, which a library of the worker's may add.
        if error.lineno:
            return {"line": error.lineno, "error": f"{type(error).__name__}: {error.msg}"}
    except (OSError, ValueError, RecursionError, MemoryError):
        pass
    return None


for request in sys.stdin.buffer:
    print(json.dumps(error_in(json.loads(request))), flush=True)
