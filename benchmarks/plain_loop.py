"""A peer: the loop that one would write with pymodbus's client and paho, with their defaults.

python benchmarks/plain_loop.py PORT BAUD MQTT_PORT '[[address, [key, …]], …]' UNIT…
"""

import contextlib
import json
import sys

from paho.mqtt.client import CallbackAPIVersion, Client
from pymodbus import ModbusException
from pymodbus.client import ModbusSerialClient


def main(port, baud, mqtt_port, blocks, *units):
    broker = Client(CallbackAPIVersion.VERSION2)
    broker.connect("127.0.0.1", int(mqtt_port))
    broker.loop_start()
    modbus, blocks = ModbusSerialClient(port, baudrate=int(baud)), json.loads(blocks)
    while True:
        for unit in units:
            with contextlib.suppress(ModbusException):
                values = {}
                for address, keys in blocks:
                    reply = modbus.read_holding_registers(address, count=2 * len(keys), device_id=int(unit))
                    numbers = modbus.convert_from_registers(reply.registers, modbus.DATATYPE.FLOAT32)
                    values |= dict(zip(keys, numbers, strict=True))
                broker.publish(f"plain/m{unit}/data", json.dumps(values), retain=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
