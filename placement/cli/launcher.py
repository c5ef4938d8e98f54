"""Starts the `placement` command, so that Ctrl-C during the imports gives no traceback.

It is installed as the module `_placement_launcher`, because importing anything inside `placement` loads
numpy and numba first.
"""

import gc
import os
import signal
from typing import NoReturn


def main() -> int:
    gc.set_threshold(100_000)  # frequent collections slow the imports by a tenth
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:  # a background job ignores the signal
        signal.signal(signal.SIGINT, _leave)
    from placement import cli

    signal.signal(signal.SIGINT, usual)
    return cli.main()


def _leave(*_: object) -> NoReturn:
    """Nothing needs tidying yet, and an extension module would turn an exception into an ImportError."""
    os.write(2, b"Interrupted.\n")
    os._exit(130)
