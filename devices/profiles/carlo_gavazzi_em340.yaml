format_version: 1
manufacturer: Carlo Gavazzi
model: EM340
aliases: [carlo_gavazzi_em24_e1]
verified: Two or more public drivers or documents
modbus: {max_read: 20}
max_power: 54000  # 3 × 65 A at 276 V
power_factor_follows_power: true
# 330 and 340 are engineering samples with the high word first, so they earn the warning.
identify: {meter_code: ["{331..339}", "{341..345}", "{1648..1653}"]}

blocks:
  - function: 4
    type: s32
    word_order: low_first
    scale: 0.1
    rows:
      voltage_l{1..3}: 0x0000
      current_l{1..3}: {at: 0x000C, scale: 0.001}
      "{active,apparent,reactive}_power_l{1..3}": 0x0012
      voltage_ln_avg: 0x0024
      active_power: 0x0028
      power_factor{_l1,_l2,_l3,}: {at: 0x002E, type: s16, scale: 0.001}
      frequency: {at: 0x0033, type: s16}
      active_energy_import: 0x0034
      active_energy_import_l{1..3}: 0x0040
      active_energy_export: 0x004E

  - function: 3
    group: info
    rows:
      # In a longer read, this register is half of a voltage.
      meter_code: {at: 0x000B, type: u16, alone: true, factory: 341}
      serial_number: {at: 0x5000, type: ascii14, optional: true}
