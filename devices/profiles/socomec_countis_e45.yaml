format_version: 1
manufacturer: Socomec
model: COUNTIS E45/E46
aliases: [socomec_countis_e46]
max_power: 5400  # at its own terminals; the current transformers' ratio multiplies it
verified: The maker's manual, which leaves the records' coding open
identify:
  product_order_id: [100]

mbus:
  address: 0
  baud: 2400
  format: 8E1
  manufacturer: SOC

  keys:
    serial_number: {source: id, group: info}
    voltage_{l1,l2,l3,l1_l2,l2_l3,l3_l1}: {scale: 0.01}
    current_{l1,l2,l3,n}: {scale: 0.001}
    "{active,reactive,apparent}_power{,_l1,_l2,_l3}": {scale: 10}
    power_factor{,_l1,_l2,_l3}: {scale: 0.001}
    "{active,reactive}_energy_{import,export}{,_partial}": {}
    "{active,reactive}_energy_import_t{1..4}": {}
    product_{order_id,id}: {bytes: 2, group: info}
    firmware_version: {bytes: 2, group: info, scale: 0.01}
    serial_{aa_ss,sst_l,order}: {bytes: 2, group: internal}
    serial_reserve: {group: internal}
    clock_{day,month,year,hour,minute,second}: {bytes: 2, group: internal}
    demand_period: {bytes: 2, group: settings, scale: 1/60, unit: min}
    industrial_mode: {bytes: 2, group: settings, optional: true}

    clock: {source: clock, group: status, access: operate, allowed: 2000..2099, write: {dib: 06, vib: 6D}}
    # The manual's copy lost the three characters of the tariff's unit, and the DIB of the reset.
    tariff:
      bytes: 2
      group: status
      labels: {1: T1, 2: T2, 3: T3, 4: T4}
      access: operate
      write: {dib: 02, vib: 7C 03, vib_of: tariff}
    reset_partial_energy:
      action: true
      clears: "*_partial"
      access: operate
      write: {dib_of: active_energy_import_partial, vib: 86 07}
    wiring:
      bytes: 2
      group: settings
      labels: {2: 3P3W_balanced, 3: 3P3W, 5: 3P4W}
      access: configure
      write: {dib: 02, vib: FD 67}
    ct_secondary: {bytes: 2, group: settings, unit: A, access: configure, allowed: [1, 5], write: {dib: 42, vib: FD 67}}
    ct_primary: {bytes: 2, group: settings, unit: A, access: configure, allowed: 1..32766, write: {dib: 82 01, vib: FD 67}}
    bus_address: {source: address, group: settings, access: full, allowed: 0..250, write: {dib: 01, vib: 7A}}
    secondary_address: {source: id, group: settings, access: full, write: {dib: 0C, vib: 79}}
    baud_rate:
      source: baud
      group: settings
      labels: {0xB8: 300, 0xB9: 600, 0xBA: 1200, 0xBB: 2400, 0xBC: 4800, 0xBD: 9600}
      access: full
      write: {ci: label}
    restart_communication: {action: true, access: full, write: {ci: 0x50, data: 90}}

  telegrams:
    1:
      records:
        - &import "{active,reactive}_energy_import"
        - &export "{active,reactive}_energy_export"
        - tariff
        - &by_tariff "{active,reactive}_energy_import_t{1..4}"
        - active_power{,_l1,_l2,_l3}
        - ct_primary
        - &voltages voltage_{l1_l2,l2_l3,l3_l1,l1,l2,l3}
        - &currents current_{l1,l2,l3,n}
    2:
      records:
        - *import
        - *export
        - "{active,reactive}_energy_import_partial"
        - "{active,reactive}_energy_export_partial"
        - tariff
        - *by_tariff
    3:
      records: [*voltages, *currents]
    4:
      records:
        - "{active_power,reactive_power,apparent_power,power_factor}"
        - "{active_power,reactive_power,apparent_power,power_factor}_l{1..3}"
    6:
      records:
        - product_{order_id,id}
        - firmware_version
        - serial_{aa_ss,sst_l,order,reserve}
        - wiring
        - ct_{secondary,primary}
        - demand_period
        - clock_{day,month,year,hour,minute,second}
        - tariff
    9:
      optional: true  # the manual describes it, but lists selection only up to 8
      records: [industrial_mode]
