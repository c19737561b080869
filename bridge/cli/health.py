"""`health`: is the bridge alive? It runs twice a minute in a container, so it imports little."""

import argparse
import os

from bridge.data_dir import find_data_dir
from bridge.health import check_health


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes only the settings."""


def main(args: argparse.Namespace) -> int:
    check_health(find_data_dir(args.config, args.env_file, os.environ))
    print("The bridge is running.")
    return 0
