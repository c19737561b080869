format_version: 1
manufacturer: Eastron
model: SDM230
verified: Two or more public drivers or documents
modbus: {max_read: 60, gap: 0.06, spare: [{function: 4, first: 0, last: 0x4F}]}
max_power: 28000  # 100 A at 276 V
power_factor_follows_power: true
no_answer_hint: Some leave the factory at 2400 baud.
# Nothing identifies it: every SDM has these addresses, and a serial number.

blocks:
  - function: 4
    type: f32
    rows:
      "{voltage,current,active_power,apparent_power,reactive_power,power_factor,phase_angle}": {at: 0x0000, stride: 6}
      frequency: 0x0046
      "{active,reactive}_energy_{import,export}": 0x0048
      active_power{,_import,_export}_demand{,_max}: 0x0054
      current_demand{,_max}: {at: 0x0102, stride: 6}
      "{active,reactive}_energy_combined": 0x0156
      "{active,reactive}_energy_combined_partial": 0x0180

  - function: 3
    rows:
      serial_number: {at: 0xFC00, type: u32, group: info, optional: true}
