format_version: 1
manufacturer: Generic
model: M-Bus meter
verified: Other people's captures of real meters

# With no telegrams, the keys follow from the records that the meter sends.
mbus:
  keys:
    serial_number: {source: id, group: info}
    meter_status: {source: status, group: status}
