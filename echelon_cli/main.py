"""The entry point. It imports nothing slow until Ctrl-C is taken care of."""

import atexit
import gc
import os
import signal
import sys
import time
from typing import Any

from echelon_cli.exit_codes import INTERRUPTED


def main() -> None:
    began, pressed = time.perf_counter(), False

    def interrupt(*_: Any) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def end_if_interrupted(lost: Any) -> None:
        """Python prints and drops an exception that arrives in a library's callback."""
        if lost.exc_type is KeyboardInterrupt:
            os._exit(INTERRUPTED)
        on_unraisable(lost)

    # The solvers' imports make many lasting objects. Scanning them again and again, and once more
    # on the way out, would add a tenth to a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    on_unraisable, sys.unraisablehook = sys.unraisablehook, end_if_interrupted
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        from echelon_cli.ampl import is_solver_call, run_solver

        if is_solver_call(sys.argv[1:]):
            sys.exit(run_solver(sys.argv[1:], began))

        from echelon.solving import clock
        from echelon_cli.app import run

        clock.import_seconds = time.perf_counter() - began
        run()
    except BaseException:
        if pressed:  # a compiled library that is interrupted while it loads raises anything
            sys.exit(INTERRUPTED)
        raise
