format_version: 1
manufacturer: Chint
model: DTSU666
verified: Two or more public drivers or documents
max_power: 66000  # 3 × 80 A at 276 V; the meter's own ratios raise it
no_answer_hint: Older ones leave the factory speaking DL/T 645, and use 8N2 and the address on their label for Modbus.
identify: {ct_ratio: [], vt_ratio: []}

blocks:
  - function: 3
    type: s16
    group: settings
    rows:
      firmware_version: {at: 0x0000, group: info, optional: true}
      ct_ratio: 0x0006
      vt_ratio: {at: 0x0007, scale: 0.1}

  - function: 3
    type: f32
    rows:
      voltage_{l1_l2,l2_l3,l3_l1,l1,l2,l3}: {at: 0x2000, scale: 0.1, multiply_by: vt_ratio}
      current_l{1..3}: {at: 0x200C, scale: 0.001, multiply_by: ct_ratio}
      "{active,reactive}_power{,_l1,_l2,_l3}": {at: 0x2012, scale: 0.1, multiply_by: [ct_ratio, vt_ratio]}
      power_factor{,_l1,_l2,_l3}: {at: 0x202A, scale: 0.001}
      frequency: {at: 0x2044, scale: 0.01}
      active_energy_{import,export}:
        at: 0x101E
        stride: 10
        fallback: {at: 0x401E, if_zero: true}
        multiply_by: [ct_ratio, vt_ratio]
