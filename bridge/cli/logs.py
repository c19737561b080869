"""The log, on stderr."""

import logging


def start_logging(level: str, with_time: bool = True) -> None:
    layout = "%(asctime)s %(levelname)-7s %(message)s" if with_time else "%(message)s"
    # Libraries stay at warnings: their debug lines can hold a payload, and so a password.
    logging.basicConfig(level=logging.WARNING, format=layout, datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("bridge").setLevel(level.upper())
