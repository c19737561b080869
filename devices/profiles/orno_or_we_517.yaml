format_version: 1
manufacturer: ORNO
model: OR-WE-516/517
aliases: [orno_or_we_516]
verified: Two or more public drivers or documents
modbus: {format: 8E1, max_read: 96}
max_power: 66000  # 3 × 80 A at 276 V
identify: {serial_number: []}

blocks:
  - function: 3
    type: f32
    rows:
      serial_number: {at: 0x0000, type: u32, group: info, optional: true}
      voltage_l{1..3}: 0x000E
      frequency: 0x0014
      current_l{1..3}: 0x0016
      "{active,reactive,apparent}_power{,_l1,_l2,_l3}": {at: 0x001C, scale: 1000}
      power_factor{,_l1,_l2,_l3}: 0x0034
      "{active,reactive}_energy_{combined,import,export}{,_l1,_l2,_l3}": 0x0100
      # Only the 517 has tariffs.
      active_energy_{combined,import,export}_t{1..4}: {at: 0x0130, stride: [2, 12], optional: true}
