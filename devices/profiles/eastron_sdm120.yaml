format_version: 1
manufacturer: Eastron
model: SDM120
verified: Two or more public drivers or documents
modbus: {baud: 2400, max_read: 80, gap: 0.06, spare: [{function: 4, first: 0, last: 0x4F}]}
max_power: 12500  # 45 A at 276 V
power_factor_follows_power: true
identify: {meter_code: 0x0020}

blocks:
  - function: 4
    type: f32
    rows:
      "{voltage,current,active_power,apparent_power,reactive_power,power_factor}": {at: 0x0000, stride: 6}
      frequency: 0x0046
      "{active,reactive}_energy_{import,export}": 0x0048
      active_power{,_import,_export}_demand{,_max}: 0x0054
      current_demand{,_max}: {at: 0x0102, stride: 6}
      "{active,reactive}_energy_combined": 0x0156

  - function: 3
    group: info
    rows:
      serial_number: {at: 0xFC00, type: u32}
      meter_code: {at: 0xFC02, type: u16, alone: true, optional: true}
