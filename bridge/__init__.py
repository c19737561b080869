"""Everything that runs: links, protocols, polling, commands, MQTT and the command line."""

__version__ = "0.1.0"
