format_version: 1
manufacturer: Inepro/WAGO
model: PRO380/879
aliases: [inepro_pro380, wago_879]
verified: Two or more public drivers or documents
modbus: {format: 8E1}
max_power: 83000  # 3 × 100 A at 276 V

blocks:
  - function: 3
    type: f32
    rows:
      voltage_l{1..3}: 0x5002
      frequency: 0x5008
      current_l{1..3}: 0x500C
      "{active,reactive}_power{,_l1,_l2,_l3}": {at: 0x5012, scale: 1000}
      active_energy_{import,export}: {at: 0x600C, stride: 12}
      active_energy_{import,export}_l{1..3}: {at: 0x6012, stride: [12, 2]}
