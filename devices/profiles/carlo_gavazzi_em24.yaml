format_version: 1
manufacturer: Carlo Gavazzi
model: EM24
verified: Two or more public drivers or documents
modbus: {max_read: 10}
max_power: 54000  # 3 × 65 A at 276 V
identify: {meter_code: "{71..73}"}

blocks:
  - function: 4
    type: s32
    word_order: low_first
    scale: 0.1
    rows:
      voltage_l{1..3}: 0x0000
      current_l{1..3}: {at: 0x000C, scale: 0.001}
      active_power_l{1..3}: 0x0012
      voltage_ln_avg: 0x0024
      active_power: 0x0028
      power_factor{_l1,_l2,_l3,}: {at: 0x0032, type: s16, scale: 0.001}
      frequency: {at: 0x0037, type: s16}
      active_energy_import: 0x003E
      active_energy_import_l{1..3}: 0x0046
      active_energy_export: 0x005C

  - function: 3
    rows:
      # In a longer read, this register is half of a voltage.
      meter_code: {at: 0x000B, type: u16, group: info, alone: true}
