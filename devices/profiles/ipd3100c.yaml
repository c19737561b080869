format_version: 1
manufacturer: IPD
model: IPD3100C
aliases: [ipd3005c, cet_pmc_340]
modbus: {address: 100, baud: 9600, format: 8E1, max_read: 120}
max_power: 83000  # 3 × 100 A at 276 V
verified: The maker's manual
power_factor_follows_power: {when: sign_convention, is: IEC}
identify: {firmware_version: []}

absent:
  - when: wiring
    is: [3P3W, 1P2W_LL]
    keys:
      - voltage_{l1,l2,l3,ln_avg}{,_max*,_min*}
      - current_n*
      - "{active,reactive,apparent}_power_l?*"
      - "*power_factor_l?*"

rules:
  - {key: wiring, to: [1P2W_LN, 1P2W_LL], needs: ct_input, is: true, because: only the IPD3005C has this wiring}
  - {key: pulse_constant, to: [1, 10, 100], needs: ct_input, is: false, because: the IPD3005C takes 1000 or 3200}
  - {key: pulse_constant, to: [1000, 3200], needs: ct_input, is: true, because: "the IPD3100C takes 1, 10 or 100"}
  - key: digital_input_2_function
    to: tariff_switch
    needs: digital_input_1_function
    is: tariff_switch
    because: input 1 must be a tariff switch first
ratios:
  - {key: vt_primary, over: vt_secondary, at_most: 10000}

blocks:
  - function: 3
    type: f32
    rows:
      voltage_{l1,l2,l3,ln_avg,l1_l2,l2_l3,l3_l1,ll_avg}: 0
      current_{l1,l2,l3,avg}: 16
      "{active_power,reactive_power,apparent_power,power_factor}{_l1,_l2,_l3,}": 24
      frequency: 56
      "{voltage,current}_angle_l{1..3}": 58
      current_n: 70
      displacement_power_factor_l{1..3}: 74
      current_{k,crest}_factor_l{1..3}: 1318
      current_demand_l{1..3}: 3000
      "{active,reactive,apparent}_power_demand": 3006

  - function: 3
    type: u16
    group: status
    rows:
      "{panel,bus}_change_count": 92
      "{event_log,recorder}_pointer": {at: 94, type: u32, group: internal}
      digital_input_1: {at: 99, type: bit0}
      digital_input_2: {at: 99, type: bit1}
      digital_input_3: {at: 99, type: bit2}
      wiring_fault: {at: 101, type: bit0, enabled: false}  # also set by a light load, and by export
      operating_time: {at: 104, type: u32, scale: 0.1}
      tariff: {at: 7000, labels: {0: T1, 1: T2, 2: T3, 3: T4}}
      tou_{season,period,daily_profile}: {at: 7001, offset: 1}
      tou_day_type: {at: 7004, labels: {0: weekday_1, 1: weekday_2, 2: weekday_3, 3: alternate_day}}
      tou_schedule: {at: 7005, labels: {0: 1, 1: 2}, access: operate, write_at: 7008, toggle: 0xFF00}
      clock: {at: 9000, type: ymdhms, access: operate, allowed: 2000..2037}

  - function: 3
    group: quality
    rows:
      wiring_fault_frequency: {at: 101, type: bit1}
      wiring_fault_low_voltage: {at: 101, type: bit2}
      wiring_fault_low_current: {at: 101, type: bit3}
      wiring_fault_voltage_order: {at: 101, type: bit6}
      wiring_fault_current_order: {at: 101, type: bit7}
      wiring_fault_negative_power: {at: 101, type: bit8}
      wiring_fault_negative_power_l1: {at: 101, type: bit9}
      wiring_fault_negative_power_l2: {at: 101, type: bit10}
      wiring_fault_negative_power_l3: {at: 101, type: bit11}
      wiring_fault_ct_reversed_l1: {at: 101, type: bit12}
      wiring_fault_ct_reversed_l2: {at: 101, type: bit13}
      wiring_fault_ct_reversed_l3: {at: 101, type: bit14}

  - &counters
    function: 3
    type: s32
    scale: 0.01
    wrap: 1000000000
    repeat: [{"": 0, _l1: 120, _l2: 240, _l3: 360}]
    rows:
      "{active,reactive}_energy_{import,export}": {at: 500, stride: [8, 2], access: full}
      "{active,reactive}_energy_{net,total}": {at: 504, stride: [8, 2]}
      apparent_energy: {at: 516, access: full}
      reactive_energy_q{1..4}: {at: 518, access: full}
  - <<: *counters
    access: full
    repeat: [{"": 0, _l1: 120, _l2: 240, _l3: 360}, {_t1: 0, _t2: 10, _t3: 20, _t4: 30}]
    rows:
      "{active,reactive}_energy_{import,export}": 526
      apparent_energy: 534
  - {function: 3, type: s32, wrap: 1000000000, access: full, rows: {"pulse_count_{1..3}": 1200}}

  # Fractions on the wire (inferred).
  - function: 3
    type: f32
    scale: 100
    rows:
      current_tdd{,_odd,_even}_l{1..3}: 1300
      "{voltage,current}_unbalance": 1330
      "{current,voltage}_thd{,_odd,_even}_l{1..3}": {at: 1400, stride: [200, 6, 2]}
      "{current,voltage}_harmonic_{02..31}_l{1..3}": {at: 1418, stride: [200, 6, 2]}

  # A peak or an extreme is a time and then a float.
  - function: 3
    type: f32
    stride: 6
    repeat:
      - {_max: 0, _max_previous: 200}
      - &stamped {_time: {shift: 0, type: ymdhms_ms}, "": 4}
    rows:
      current_demand_l{1..3}: 3400
      "{active,reactive,apparent}_power_demand{,_t1,_t2,_t3,_t4}": {at: 3418, stride: [6, 18]}
  - function: 3
    type: f32
    stride: 6
    repeat: [{_max: 0, _min: 300, _max_previous: 600, _min_previous: 900}, *stamped]
    rows:
      voltage_{l1,l2,l3,ln_avg,l1_l2,l2_l3,l3_l1,ll_avg}: 4000
      current_{l1,l2,l3,avg}: 4048
      "{active_power,reactive_power,apparent_power,power_factor}{_l1,_l2,_l3,}": 4072
      frequency: 4168
      current_n: 4174
      "{voltage,current}_thd_l{1..3}": {at: 4180, scale: 100}
      current_{k,crest}_factor_l{1..3}: 4216
      "{voltage,current}_unbalance": {at: 4252, scale: 100}

  - function: 3
    type: u16
    group: settings
    access: configure
    rows:
      vt_primary: {at: 6000, type: u32, unit: V, allowed: 1..1000000, factory: 380}
      vt_secondary: {at: 6002, type: u32, unit: V, allowed: 1..690, factory: 380}
      ct_primary: {at: 6004, type: u32, unit: A, allowed: 1..30000, factory: 5}
      ct_secondary: {at: 6006, type: u32, unit: A, allowed: 1..5, factory: 5}
      wiring: {at: 6020, labels: {0: DEMO, 1: 1P2W_LN, 2: 1P2W_LL, 3: 1P3W, 4: 3P3W, 5: 3P4W}, factory: 3P4W}
      sign_convention: {at: 6021, labels: {0: IEC, 1: IEEE, 2: -IEEE}}
      apparent_power_method: {at: 6022, labels: {0: vector, 1: scalar}}
      ct_polarity_l{1..3}: {at: 6023, labels: {0: normal, 1: reversed}}
      thd_reference: {at: 6028, labels: {0: fundamental, 1: rms}}
      demand_period: {at: 6029, unit: min, allowed: 1..60, factory: 10}
      demand_windows: {at: 6030, allowed: 1..15, factory: 15}
      extremes_rollover:
        at: 6033
        allowed: [0, "{1..28}{00..23}", 65535]
        allowed_text: 0, day (1 to 28) × 100 + hour (0 to 23), or 65535 for manual
        factory: 65535
      monthly_log_rollover:
        at: 6034
        allowed: [0, "{1..28}{00..23}"]
        allowed_text: 0, or day (1 to 28) × 100 + hour (0 to 23)
      pulse_constant: {at: 6035, unit: imp/kWh, labels: {0: 1, 1: 10, 2: 100, 3: 1000, 4: 3200}, factory: 100}
      pulse_led: {at: 6036, labels: {0: "off", 1: active_energy, 2: reactive_energy}}
      pulse_width: {at: 6041, unit: ms, allowed: 60..150, factory: 80}
      digital_input_{1,2}_function:
        {at: 6200, stride: 5, labels: {0: status, 1: pulse_counter, 2: tariff_switch}, factory: pulse_counter}
      digital_input_3_function: {at: 6210, labels: {0: status, 1: pulse_counter}, factory: pulse_counter}
      digital_input_{1..3}_debounce: {at: 6201, stride: 5, unit: ms, allowed: 1..1000, factory: 20}
      digital_input_{1..3}_pulse_weight: {at: 6202, stride: 5, type: u32, allowed: 1..1000000}
      pulse_output:
        at: 6232
        factory: active_energy_total
        labels: {0: "off", 1: active_energy_import, 2: active_energy_export, 3: active_energy_total,
                 4: reactive_energy_import, 5: reactive_energy_export, 6: reactive_energy_total,
                 7: second, 8: demand_interval, 9: tariff_switch}
      bus_address: {at: 6401, access: full, allowed: 1..247}
      baud_rate: {at: 6402, access: full, labels: {0: 1200, 1: 2400, 2: 4800, 3: 9600, 4: 19200}}
      serial_format: {at: 6403, access: full, labels: {0: 8N2, 1: 8O1, 2: 8E1, 3: 8N1, 4: 8O2, 5: 8E2}}
      recorder_trigger: {at: 6500, labels: {0: "off", 1: timer}, factory: timer}
      recorder_offset: {at: 6505, unit: s, allowed: 0..43200}
      tou_switch_time: {at: 7006, type: ymdh, allowed: 2000..2037}
      tou_day_type_{sunday,monday,tuesday,wednesday,thursday,friday,saturday}:
        {at: 7009, labels: {0: weekday_1, 1: weekday_2, 2: weekday_3}}

  # Changing one of these erases the recorder.
  - function: 3
    type: u16
    group: settings
    access: full
    rows:
      recorder_mode: {at: 6501, labels: {0: stop_when_full, 1: fifo}, factory: fifo}
      recorder_depth: {at: 6502, allowed: 0..28400, factory: 28400}
      recorder_interval: {at: 6503, type: u32, unit: s, allowed: 1..3456000, factory: 600}
      recorder_parameter_count: {at: 6506, allowed: 0..16}
      recorder_parameter_{1..16}: {at: 6507, allowed: [0..39, 100..234, 300..415, 600..623]}

  - function: 16
    type: u16
    press: 0xFF00
    access: full
    rows:
      erase_monthly_log: 9600
      erase_energy: {at: 9601, clears: "*_energy*"}
      erase_present_month: 9602
      reset_demand_max: {at: 9603, access: operate, clears: ["*_demand*_max*", "!*_previous*"]}
      erase_demand: {at: 9604, clears: "*_demand*"}
      reset_extremes: {at: 9605, access: operate, clears: ["*_{max,min}*", "!*_demand*", "!*_previous*"]}
      erase_extremes: {at: 9606, clears: ["*_{max,min}*", "!*_demand*"]}
      erase_operating_time: {at: 9607, clears: operating_time}
      erase_all: {at: 9608, clears: ["*_{energy,demand,max,min,pointer}*", operating_time, pulse_count_*]}
      erase_pulse_count_1: {at: 9609, clears: pulse_count_1}
      erase_pulse_count_2: {at: 9610, clears: pulse_count_2}
      erase_pulse_count_3: {at: 9611, clears: pulse_count_3}
      erase_recorder: {at: 9612, clears: recorder_pointer}
      erase_event_log: {at: 9613, clears: event_log_pointer}
      erase_change_counts: {at: 9614, clears: "*_change_count"}

  - function: 3
    type: u16
    group: info
    rows:
      model: {at: 9800, type: wide20, optional: true}
      firmware_version: {at: 9820, mask: "#.##.##", factory: 1.00.01}
      protocol_version: {at: 9821, scale: 0.1, factory: 1.0}
      firmware_date: {at: 9822, type: ymd3}
      serial_number: {at: 9825, type: u32}
      ct_input: {at: 9829, type: bit4}
