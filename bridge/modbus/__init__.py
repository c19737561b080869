"""Modbus: framing, one transaction at a time, read planning, and the driver that the scheduler sees."""
