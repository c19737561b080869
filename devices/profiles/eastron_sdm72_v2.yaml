format_version: 1
manufacturer: Eastron
model: SDM72D-M v2
verified: Two or more public drivers or documents
modbus: {max_read: 60, gap: 0.06}
max_power: 83000  # 3 × 100 A at 276 V
power_factor_follows_power: true
identify: {meter_code: 0x0089}

blocks:
  - function: 4
    type: f32
    rows:
      "{voltage,current,active_power,apparent_power,reactive_power,power_factor}_l{1..3}": 0x0000
      voltage_ln_avg: 0x002A
      current_{avg,sum}: 0x002E
      "{active,apparent,reactive}_power": {at: 0x0034, stride: 4}
      power_factor: 0x003E
      frequency: 0x0046
      active_energy_{import,export}: 0x0048
      voltage_{l1_l2,l2_l3,l3_l1,ll_avg}: 0x00C8
      current_n: 0x00E0
      "{active,reactive}_energy_combined": 0x0156
      active_energy_combined_partial: 0x0180
      active_energy_{import,export}_partial: 0x0184
      active_energy_net: 0x018C
      active_power_{import,export}: 0x0500

  - function: 3
    group: info
    rows:
      serial_number: {at: 0xFC00, type: u32}
      meter_code: {at: 0xFC02, type: u16, alone: true}
