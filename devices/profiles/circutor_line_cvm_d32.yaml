format_version: 1
manufacturer: Circutor
model: line-CVM-D32
modbus: {address: 1, baud: 19200, format: 8N1, max_read: 40}
max_power: 5400  # before its transformers' ratios
no_answer_hint: "Some leave the factory at 9600 baud: try baud: 9600."
verified: The maker's manual
power_factor_follows_power: {when: sign_convention, is: IEC}
identify: {serial_number: []}
expect:
  frequency: {between: [45, 65], hint: "The word order of its floats may differ: please report it, with `read --raw`."}
refresh: {key: measurement_refresh, seconds: {200ms: 0.2, 3s: 3, aggregation_period: 3600}}

rules:
  - {key: digital_output_1, needs: digital_output_1_variable, is: 0, because: the output must be in manual mode}
  - {key: digital_output_2, needs: digital_output_2_variable, is: 0, because: the output must be in manual mode}

blocks:
  - function: 4
    type: f32
    rows:
      "{voltage,current,active_power}_l{1..3}": {at: 0x0000, stride: [2, 0x10]}
      "{reactive_power_inductive,reactive_power_capacitive,apparent_power}_l{1..3}": {at: 0x0006, stride: [2, 0x10]}
      "{,displacement_}power_factor_l{1..3}": {at: 0x000C, stride: [2, 0x10]}
      frequency: 0x0034
      voltage_{l1_l2,l2_l3,l3_l1,ll_avg,ln_avg}: 0x0036
      current_avg: 0x0040
      "{active_power,reactive_power_inductive,reactive_power_capacitive,apparent_power}": 0x0042
      "{,displacement_}power_factor": 0x004A
      "{voltage,current}_thd_l{1..3}": {at: 0x004E, stride: [8, 2]}
      reactive_power{,_consumed,_generated}{_l1,_l2,_l3,}: 0x005E
      quadrant{_l1,_l2,_l3,}: {at: 0x0076, type: u16}
      active_power_{import,export}{_l1,_l2,_l3,}: 0x007A
      reactive_power_{inductive,capacitive}_{consumed,generated}{_l1,_l2,_l3,}: 0x008A
      "{,displacement_}power_factor_{import,export}{_l1,_l2,_l3,}": 0x00AA
      "{voltage,phase}_angle_l{1..3}": 0x1770
      "{voltage,current}_fundamental_l{1..3}": {at: 0x1B58, stride: [600, 150]}
      "{voltage,current}_harmonic_{02..40}_l{1..3}": {at: 0x1B5A, stride: [600, 2, 150]}
      "{swell,dip,interruption}_count_l{1..3}": {at: 0x11C6, type: u16, stride: [5, 1]}

  # A maximum or a minimum is a float and then its time.
  - function: 4
    type: f32
    stride: 4
    repeat:
      - {_max: 0, _min: 0x200}
      - &stamped {"": 0, _time: {shift: 2, type: epoch32}}
    rows:
      "{voltage,current,active_power}_l{1..3}": {at: 0x0100, stride: [4, 0x20]}
      "{reactive_power_inductive,reactive_power_capacitive,apparent_power}_l{1..3}": {at: 0x010C, stride: [4, 0x20]}
      "{,displacement_}power_factor_l{1..3}": {at: 0x0118, stride: [4, 0x20]}
      frequency: 0x0168
      voltage_{l1_l2,l2_l3,l3_l1,ll_avg,ln_avg}: 0x016C
      current_avg: 0x0180
      "{active_power,reactive_power_inductive,reactive_power_capacitive,apparent_power}": 0x0184
      "{,displacement_}power_factor": 0x0194
      "{voltage,current}_thd_l{1..3}": {at: 0x019C, stride: [16, 4]}
      reactive_power{,_consumed,_generated}{_l1,_l2,_l3,}: 0x01BC
      active_power_{import,export}{_l1,_l2,_l3,}: 0x01EC
      reactive_power_{inductive,capacitive}_{consumed,generated}{_l1,_l2,_l3,}: 0x020C
      "{,displacement_}power_factor_{import,export}{_l1,_l2,_l3,}": 0x024C

  - function: 4
    type: u64
    scale: 0.001
    repeat: [{_l1: 0, _l2: 4, _l3: 8, "": 12}, {"": 0, _t1: 0xA0, _t2: 0x140, _t3: 0x1E0, _t4: 0x280}]
    rows:
      "{active,apparent}_energy_{import,export}": {at: 0x0514, stride: [0x40, 0x50]}
      reactive_energy{_inductive,_capacitive,}_{consumed,generated}: {at: 0x0524, stride: [0x10, 0x50]}

  - function: 4
    type: f32
    repeat: [{_t1: 0, _t2: 0x30, _t3: 0x60, _t4: 0x90}]
    rows:
      current_{demand_l1,demand_l2,demand_l3,avg_demand}: 0x0B54
      "{active_power,reactive_power_inductive,reactive_power_capacitive,reactive_power,apparent_power}_demand{_l1,_l2,_l3,}": 0x0B5C
  - function: 4
    type: f32
    stride: 4
    repeat: [{_t1_max: 0, _t2_max: 0x60, _t3_max: 0xC0, _t4_max: 0x120}, *stamped]
    rows:
      current_{demand_l1,demand_l2,demand_l3,avg_demand}: 0x0D48
      "{active_power,reactive_power_inductive,reactive_power_capacitive,reactive_power,apparent_power}_demand{_l1,_l2,_l3,}": 0x0D58

  - function: 4
    group: cost
    stride: 6
    repeat: [{"": 0, _t1: 12, _t2: 24, _t3: 36, _t4: 48}]
    rows:
      operating_time_{import,export}: {at: 0x15E0, type: u32}
      cost_{import,export}: {at: 0x15E2, type: f32}
      co2_{import,export}: {at: 0x15E4, type: f32}

  - function: 4
    group: status
    stride: 20
    rows:
      tariff:
        at: 0x59EC
        type: u16
        labels: {1: T1, 2: T2, 3: T3, 4: T4}
        access: operate
        write_at: 0x59DC
        fallback: {function: 3, at: 0x59DC}
      clock: {at: 0x283C, function: 3, type: epoch32, access: operate}
      digital_output_{1,2}_alarm_time: {at: 0x7537, type: epoch32}
      digital_output_{1,2}: {at: 0x7539, function: 2, type: bit, access: operate}

  - function: 3
    type: u16
    group: settings
    access: configure
    rows:
      sign_convention: {at: 0x1388, labels: {0: IEC, 1: IEEE, 2: Circutor}}
      "{measurement,extremes}_refresh": {at: 0x1389, labels: {0: 200ms, 1: 3s, 2: aggregation_period}, factory: 3s}
      show_harmonics: {at: 0x1782, function: 1, type: bit}
      vt_{primary,secondary}: {at: 0x2710, type: f32, unit: V, allowed: 1..2000000}
      ct_primary: {at: 0x2714, type: f32, unit: A, allowed: 1..2000000}
      ct_secondary: {at: 0x2716, type: f32, unit: A, allowed: 0.25..5}
      nominal_voltage: {at: 0x271C, type: f32, unit: V, allowed: 50..2000000, factory: 230}
      nominal_frequency: {at: 0x2720, unit: Hz, allowed: [50, 60]}
      quadrants: {at: 0x2722, labels: {2: 2Q, 4: 4Q}, factory: 4Q}
      bus_address: {at: 0x2739, access: full, allowed: 1..255}
      baud_rate: {at: 0x273A, type: u32, access: full, allowed: [4800, 9600, 19200, 38400, 57600, 115200]}
      serial_format: {at: 0x273C, access: full, labels: {0: 8N1, 1: 8E1, 2: 8O1, 3: 8N2, 4: 8E2, 5: 8O2}}
      demand_period: {at: 0x274C, scale: 1/60, unit: min, allowed: 1..60, step: 1, factory: 15}
      demand_mode: {at: 0x274D, labels: {0: sliding, 1: fixed}}
      co2_factor_{import,export}_t{1..4}: {at: 0x2774, stride: [18, 2], type: f32, unit: kg/kWh, allowed: 0..99.99999}
      price_{import,export}_t{1..4}: {at: 0x27D8, stride: [18, 2], type: f32, unit: currency/kWh, allowed: 0..99.99999}
      currency: {at: 0x27FC, type: ascii4, factory: EUR}
      backlight_time: {at: 0x280D, unit: min, allowed: 1..99, factory: 15}
      date_format: {at: 0x280F, labels: {0: mm/dd/yy, 1: dd/mm/yy}, factory: dd/mm/yy}
      password: {at: 0x2A97, type: u32, group: secret, access: full, allowed: 0..99999}
      wiring: {at: 0x2A9D, labels: {0: 1P2W_LN, 1: 1P2W_LL, 2: 2P3W, 3: 3P3W, 4: 3P4W, 5: ARON}, factory: 3P4W}
      swell_threshold: {at: 0x2ABC, type: f32, unit: "%", allowed: 100..150, factory: 110}
      dip_threshold: {at: 0x2ABE, type: f32, unit: "%", allowed: 50..97, factory: 90}
      interruption_threshold: {at: 0x2AC0, type: f32, unit: "%", allowed: 1..20, factory: 10}
      "{swell,dip,interruption}_hysteresis": {at: 0x2AC4, type: f32, unit: "%", allowed: 0..100, factory: 2}
      aggregation_period: {at: 0x2ACB, scale: 1/60, unit: min, allowed: 1..60, step: 1, divides: 60, factory: 10}

  - function: 3
    type: u16
    group: settings
    access: configure
    stride: 20
    rows:
      digital_output_{1,2}_variable:
        at: 0x4E20
        allowed: [0..24, 27..42, 44..46, 69..72, 109..112, 129..288, 489..552, 583..588, 600..647, 700..755,
                  902..905, 910..913, 934..937, 942..945]
        allowed_text: 0 for manual, or a code from tables 10 to 13 of the meter's manual
      digital_output_{1,2}_contact: {at: 0x4E21, labels: {0: normally_open, 1: normally_closed}}
      digital_output_{1,2}_{high,low}: {at: 0x4E22, stride: [20, 2], type: f32}
      digital_output_{1,2}_{on,off}_delay: {at: 0x4E26, stride: [20, 1], unit: s, allowed: 0..65499}
      digital_output_{1,2}_hysteresis: {at: 0x4E28, unit: "%", allowed: 0..99}
      digital_output_{1,2}_latch: {at: 0x4E29, type: bit0}
      digital_output_{1,2}_latch_time: {at: 0x4E2A, unit: s, allowed: 0..65499}

  - function: 5
    type: bit
    press: 0xFF00
    access: operate
    rows:
      erase_energy_and_cost: {at: 0x0834, access: full, clears: ["*_energy_*", "{cost,co2,operating_time}_*"]}
      reset_extremes: {at: 0x0837, clears: ["*_{max,min}*", "!*_demand*"]}
      reset_demand: {at: 0x083E, clears: ["*_demand*", "!*_max*"]}
      reset_demand_max: {at: 0x083F, clears: "*_demand*_max*"}
      erase_all: {at: 0x0848, access: full, clears: "*_{energy,max,min,count,demand}*"}
      erase_energy: {at: 0x0849, access: full, clears: "*_energy_*"}
      reset_quality_counters: {at: 0x2B5C, clears: "*_count_l?"}
      unlatch_digital_output_{1,2}: {at: 0x7530, stride: 20, press: 0x0000}

  - function: 4
    group: info
    rows:
      "{,slot_1_,slot_2_}device_id": {at: 0x35E8, type: u32}
      "{,slot_1_,slot_2_}serial_number": {at: 0x364C, type: ascii14}
      "{,slot_1_,slot_2_}firmware_version": {at: 0xC288, stride: 10, type: version3}
      "{,slot_1_,slot_2_}model": {at: 0xC28C, stride: 10, type: ascii4}
