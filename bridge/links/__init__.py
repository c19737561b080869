"""Bytes to and from a bus: a local serial port, or a gateway over TCP."""
