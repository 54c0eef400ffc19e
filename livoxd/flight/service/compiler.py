"""Compiles the kernels in a thread, so that the service can speak meanwhile."""

import logging
import os
import sys
import threading
from contextlib import suppress

from livoxd.pipeline.kernels import load_kernels

SWITCH_INTERVAL_S = 0.0002  # the loop waits this long for the interpreter after each of its system calls


class Compiler(threading.Thread):
    def __init__(self, *parts: str) -> None:
        super().__init__(daemon=True)
        self._parts = parts
        self.start()

    def run(self) -> None:
        usual_s = sys.getswitchinterval()
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        with suppress(Exception):  # making the tracker raises it again, in the thread that can report it
            load_kernels(*self._parts)
        sys.setswitchinterval(usual_s)

    def abandon(self) -> None:
        """Ends the process if it still runs. LLVM cannot be interrupted, and may crash in a usual exit."""
        if self.is_alive():
            logging.shutdown()
            os._exit(0)
