"""Python runs this file at start-up, because reworker has put its folder on PYTHONPATH.

A worker may start any Python, so this file keeps to syntax that all of them can parse.
"""

import os
import sys

must_wait = "REWORKER_SPARE" in os.environ
try:
    if sys.version_info >= (3, 8):  # noqa: UP036
        import _reworker_start

        _reworker_start.start()
        must_wait = False
finally:
    # Whatever goes wrong, a spare must not go on to run the command.
    if must_wait:
        os._exit(1)
