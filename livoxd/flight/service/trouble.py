"""What is wrong with a part of the service that tracking does not depend on."""

import logging


class Trouble:
    """The log gets a line when it begins or changes, and another when it ends."""

    def __init__(self, log: logging.Logger, part: str) -> None:
        self._log, self._part = log, part
        self.cause: str | None = None

    def report(self, cause: str) -> None:
        if cause != self.cause:
            self.cause = cause
            self._log.warning(
                "%s is not working: %s. Tracking goes on, and livoxd keeps trying",
                self._part,
                cause,
                stacklevel=2,
            )

    def end(self) -> None:
        if self.cause:
            self.cause = None
            self._log.info("%s is working now", self._part, stacklevel=2)
