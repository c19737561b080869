format_version: 1
manufacturer: Chint
model: DDSU666
verified: Two or more public drivers or documents
modbus: {max_read: 16}
max_power: 22000  # 80 A at 276 V
no_answer_hint: Its factory format is not known, so try 8N2 too.

blocks:
  - function: 3
    type: f32
    rows:
      "{voltage,current}": 0x2000
      "{active,reactive}_power": {at: 0x2004, scale: 1000}
      power_factor: 0x200A
      frequency: 0x200E
      active_energy_{import,export}: {at: 0x4000, stride: 10}
