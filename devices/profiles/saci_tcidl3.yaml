format_version: 1
manufacturer: SACI
model: TCIDL3-MID
aliases: [saci_tcidl3i]
modbus: {address: 1, baud: 9600, format: 8N1, max_read: 100}
max_power: 83000  # 3 × 100 A at 276 V
verified: The maker's manual, and drivers for a related meter
power_factor_follows_power: true  # inferred
identify:
  firmware_version: ["3.01", "1.01"]  # the manual gives both
  hardware_version: []
  firmware_checksum: [11104]  # 0x2B60

blocks:
  - function: 3
    type: s32
    rows:
      voltage_{l1,l2,l3,l1_l2,l2_l3,l3_l1,ln_avg,ll_avg}: {at: 0x0400, scale: 0.001}
      current_{l1,l2,l3,n,vector_sum}: {at: 0x0410, scale: 0.001}
      "{active,apparent,reactive}_power{_l1,_l2,_l3,}": 0x041A
      frequency{_l1,_l2,_l3,}: {at: 0x0432, type: s16, scale: 0.1}
      power_factor{_l1,_l2,_l3,}: {at: 0x0436, type: s16, scale: 0.001}

  - &energy
    function: 3
    type: s32
    scale: 0.01
    wrap: 100000000  # inferred from the display's six and two digits
    rows:
      active_energy_{import,export}: {at: 0x010E, stride: 10}
      reactive_energy_{import,export}: {at: 0x012C, stride: 10}
      reactive_energy_q{1..4}: {at: 0x014A, stride: 10}
      active_energy_{import,export}_partial: 0x062E
      reactive_energy_{import,export}_partial: 0x0646

  # The optional rows are those of the B+G E-Tech DS100-30B, which has the same firmware.
  - <<: *energy
    optional: true
    rows:
      active_energy_{import,export}_t{1..4}: {at: 0x0110, stride: [10, 2]}
      active_energy_combined{,_t1,_t2,_t3,_t4}: 0x0122
      reactive_energy_{import,export}_t{1..4}: {at: 0x012E, stride: [10, 2]}
      reactive_energy_combined{,_t1,_t2,_t3,_t4}: 0x0140
      reactive_energy_q{1..4}_t{1..4}: {at: 0x014C, stride: [10, 2]}
      active_energy_{combined,import,export}_l{1..3}{,_t1,_t2,_t3,_t4}: {at: 0x0500, stride: [10, 100, 2]}
      reactive_energy_{combined,import,export,q1,q2,q3,q4}_l{1..3}{,_t1,_t2,_t3,_t4}: {at: 0x051E, stride: [10, 100, 2]}
      "{active,reactive}_energy_combined_partial": {at: 0x062C, stride: 24}
      "{active,reactive}_energy_{combined,import,export}_l{1..3}_partial": {at: 0x0632, stride: [24, 2, 6]}

  - function: 3
    type: s32
    scale: 0.1
    optional: true
    repeat: [{"": 0, _max: 0x30}]
    rows:
      "{active,reactive}_power_{import,export,combined}_demand{_l1,_l2,_l3,}": 0x043A

  - function: 3
    type: u16
    group: info
    rows:
      serial_number: {at: 0x1000, type: serial48}
      "{firmware,hardware}_version": {at: 0x1004, scale: 0.01}
      firmware_checksum: 0x1006

  - function: 3
    group: status
    rows:
      clock: {at: 0x1007, type: clock_saci, access: operate}
      operating_time: {at: 0x1018, type: u32, scale: 1/3600, access: full}
      digital_input_1: {at: 0x101D, type: bit0}

  - function: 3
    type: u16
    group: settings
    rows:
      bus_address: {at: 0x1003, access: full, allowed: 1..247}
      display_cycle_time: {at: 0x100B, unit: s, access: configure, allowed: [0, 5..99]}
      baud_rate: {at: 0x100C, access: full, labels: {6: 9600, 7: 19200, 8: 38400, 9: 115200}}
      parity: {at: 0x100D, access: full, labels: {0: none, 1: odd, 2: even}}
      stop_bits: {at: 0x100E, access: full, allowed: 1..2}
      combination: {at: 0x100F, optional: true, labels: {1: import, 2: export, 3: sum, 4: difference}}
      demand_mode: {at: 0x1010, access: configure, labels: {0: fixed, 1: sliding}}
      demand_period: {at: 0x1011, unit: min, access: configure, allowed: 1..30, factory: 15}
      password: {at: 0x1016, group: secret, access: full, allowed: 0..9999}
      pulse_constant: {at: 0x1017, unit: imp/kWh, access: configure, allowed: 101..48000, divides: 96000, factory: 1000}
      operating_time_start_current: {at: 0x101A, type: u32, scale: 0.001, unit: A, access: configure}

  # The related ORNO meters reset at 0x2002. Here that address may mean something else.
  - function: 16
    type: u16
    access: operate
    rows:
      reset_partial_active_energy: {at: 0x2001, press: 0x1000, clears: active_energy_*_partial}
      reset_partial_reactive_energy: {at: 0x2001, press: 0x2000, clears: reactive_energy_*_partial}
      reset_partial_energy: {at: 0x2001, press: 0x3000, clears: "*_partial"}
