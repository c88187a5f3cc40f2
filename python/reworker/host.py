"""The Python host as a module, for an editor's launch configuration: `"module": "reworker.host"`."""

import os
import runpy
import sys

from reworker._files import HOST, find_node

if __name__ == "__main__":
    status = runpy.run_path(HOST)["run_reworker"](sys.argv[1:], find_node())
    sys.stderr.flush()
    # A debugger would stop at the SystemExit of sys.exit, as at an uncaught exception.
    os._exit(status)
