"""The key that cuts all motors."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

KEY = " "


@contextmanager
def stop_key() -> Iterator[Callable[[], bool] | None]:
    """Yield a function that tells whether the key has come since, or None with no terminal."""
    if not (sys.stdin and sys.stdin.isatty()):
        yield None
    elif sys.platform == "win32":
        import msvcrt

        yield lambda: msvcrt.kbhit() and msvcrt.getwch() == KEY
    else:
        import select
        import termios
        import tty

        terminal = sys.stdin.fileno()
        try:
            is_ours = os.tcgetpgrp(terminal) == os.getpgrp()
        except OSError:
            is_ours = True
        # A job in the background would be suspended for touching the terminal.
        if not is_ours:
            yield None
            return

        def is_pressed() -> bool:
            with suppress(OSError):
                has_input = select.select([terminal], [], [], 0)[0]
                return bool(has_input) and KEY.encode() in os.read(terminal, 64)
            return False

        before = termios.tcgetattr(terminal)
        tty.setcbreak(terminal)
        try:
            yield is_pressed
        finally:
            with suppress(termios.error):
                termios.tcsetattr(terminal, termios.TCSANOW, before)
