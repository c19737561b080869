format_version: 1
manufacturer: Eastron
model: SDM630
aliases: [eastron_sdm630_mct]
verified: Two or more public drivers or documents
modbus: {max_read: 80, gap: 0.06, spare: [{function: 4, first: 0, last: 0x4F}]}
max_power: 83000  # 3 × 100 A at 276 V
power_factor_follows_power: true
identify: {meter_code: [0x0070, 0x0079]}

blocks:
  - function: 4
    type: f32
    rows:
      "{voltage,current,active_power,apparent_power,reactive_power,power_factor,phase_angle}_l{1..3}": 0x0000
      voltage_ln_avg: 0x002A
      current_{avg,sum}: 0x002E
      "{active,apparent,reactive}_power": {at: 0x0034, stride: 4}
      power_factor: 0x003E
      phase_angle: 0x0042
      frequency: 0x0046
      "{active,reactive}_energy_{import,export}": 0x0048
      apparent_energy: 0x0050
      "{active,apparent}_power_demand{,_max}": {at: 0x0054, stride: [16, 2]}
      voltage_{l1_l2,l2_l3,l3_l1,ll_avg}: 0x00C8
      current_n: 0x00E0
      "{voltage,current}_thd_l{1..3}": 0x00EA
      "{voltage,current}_thd_avg": 0x00F8
      current_demand_l{1..3}{,_max}: {at: 0x0102, stride: [2, 6]}
      "{active,reactive}_energy_combined": 0x0156
      "{active,reactive}_energy_{import,export,combined}_l{1..3}": 0x015A

  - function: 3
    group: info
    rows:
      serial_number: {at: 0xFC00, type: u32}
      meter_code: {at: 0xFC02, type: u16, alone: true, optional: true, factory: 112}
