format_version: 1
manufacturer: Peacefair
model: PZEM-004T v3/PZEM-016
aliases: [peacefair_pzem_004t, peacefair_pzem_016]
verified: Two or more public drivers or documents
modbus: {max_read: 10}
max_power: 28000  # 100 A at 276 V
no_answer_hint: It answers only while it has mains voltage.

blocks:
  - function: 4
    type: u32
    word_order: low_first
    rows:
      voltage: {at: 0, type: u16, scale: 0.1}
      current: {at: 1, scale: 0.001}
      active_power: {at: 3, scale: 0.1}
      active_energy_import: {at: 5, scale: 0.001}  # it knows no direction
      frequency: {at: 7, type: u16, scale: 0.1}
      power_factor: {at: 8, type: u16, scale: 0.01}
