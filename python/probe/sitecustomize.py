"""Python runs this at start-up under --imports and --warm, which put its folder on PYTHONPATH."""

import os
import sys

is_held = "REWORKER_SPARE" in os.environ
try:
    # A worker may start any Python.
    if sys.version_info >= (3, 8):  # noqa: UP036
        import _reworker_start

        _reworker_start.start()
        is_held = False
finally:
    # Whatever goes wrong, a spare must not go on to run the command.
    if is_held:
        os._exit(1)
