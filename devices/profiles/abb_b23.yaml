format_version: 1
manufacturer: ABB
model: B21/B23/B24
aliases: [abb_b21, abb_b24]
verified: Two or more public drivers or documents
modbus: {baud: 19200, format: 8E1}
max_power: 54000  # 3 × 65 A at 276 V
power_factor_follows_power: true
identify: {type_designation: [B21*, B23*, B24*]}

# What a variant lacks reads as the largest number of its type, which is null in any reading.
blocks:
  - function: 3
    scale: 0.01
    rows:
      active_energy_{import,export}: {at: 0x5000, type: u64}
      active_energy_{import,export}_l{1..3}: {at: 0x5460, type: u64}
      voltage_l{1..3}: {at: 0x5B00, type: u32, scale: 0.1}
      current_l{1..3}: {at: 0x5B0C, type: u32}
      active_power{,_l1,_l2,_l3}: {at: 0x5B14, type: s32}
      frequency: {at: 0x5B2C, type: u16}
      power_factor{,_l1,_l2,_l3}: {at: 0x5B3A, type: s16, scale: 0.001}

  - function: 3
    group: info
    rows:
      serial_number: {at: 0x8900, type: u32, no_value: 0xFFFFFFFF}
      firmware_version: {at: 0x8908, type: ascii16, optional: true}
      type_designation: {at: 0x8960, type: ascii12, optional: true, factory: B23}
