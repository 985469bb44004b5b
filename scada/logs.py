"""One line for each thing that happens, on standard error, in UTC."""

import logging
import os
import re
import time


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # A library's error may quote a URL with its password.
        return re.sub(r"(://[^/\s:@]*:)[^/\s@]+@", r"\1***@", super().format(record))


def quiet_libraries() -> None:
    """Device libraries log every retry; the drivers report the same faults once, in plain words."""
    for name in ("pycomm3", "grpc", "pymodbus", "asyncua", "serialx", "alembic", "mail.log", "nptdms", "fastexcel"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


def start_logging() -> None:
    """SCADA_LOG=debug adds the traceback of each device fault."""
    formatter = _Formatter("%(asctime)sZ %(levelname)-7s %(message)s", "%Y-%m-%dT%H:%M:%S")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    level = logging.getLevelNamesMapping().get(os.environ.get("SCADA_LOG", "").upper(), logging.INFO)
    for name in ("scada", "drivers"):
        logging.getLogger(name).setLevel(level)
    quiet_libraries()
