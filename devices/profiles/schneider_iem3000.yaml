format_version: 1
manufacturer: Schneider Electric
model: iEM3000
verified: Two or more public drivers or documents
modbus: {baud: 19200, format: 8E1}
max_power: 104000  # 3 × 125 A at 276 V
identify: {serial_number: []}

# The manual's register numbers are these addresses plus 1.
blocks:
  - function: 3
    type: f32
    rows:
      current_l{1..3}: 0x0BB7
      current_avg: 0x0BC1
      voltage_l{1..3}: 0x0BD3
      voltage_ln_avg: 0x0BDB
      active_power{_l1,_l2,_l3,}: {at: 0x0BED, scale: 1000}
      "{reactive,apparent}_power": {at: 0x0BFB, stride: 8, scale: 1000}
      frequency: 0x0C25
      serial_number: {at: 0x0081, type: u32, group: info, optional: true}

  - function: 3
    type: s64
    scale: 0.001
    rows:
      active_energy_import: 0x0C83
      active_energy_import_l{1..3}: 0x0DBD
      # The iEM3x50 lacks these.
      active_energy_export: {at: 0x0C87, optional: true, enabled: true}
      reactive_energy_{import,export}: {at: 0x0C93, optional: true, enabled: true}
