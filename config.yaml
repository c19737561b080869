# script/addon writes this file. Change script/generate_addon.py instead.
name: meter2mqtt
slug: meter2mqtt
version: 0.1.0
description: Wired electricity meters on MQTT and in Home Assistant
arch:
- aarch64
- amd64
homeassistant: 2025.10.0
services:
- mqtt:want
uart: true
map:
- type: ssl
  read_only: true
backup_exclude:
- health.sock
options:
  meters:
  - id: main
    port: ''
  mqtt: {}
  home_assistant:
    discovery: true
  web: {}
  proxy: {}
schema:
  meters:
  - id: match(^[A-Za-z0-9_]{1,64}$)
    model: list(circutor_line_cvm_d32|ipd3100c|mbus_generic|saci_tcidl3|socomec_countis_e45)?
    port: str
    address: int?
    secondary_address: str?
    name: str?
    baud: int?
    format: list(8N1|8E1|8O1|8N2|8E2|8O2)?
    interval: float?
    groups: str?
    access: list(read|operate|configure|full)?
    clock_sync: bool?
    timeout: float?
    gap: float?
    max_read: int?
    max_power: float?
    reversed: bool?
    ct_ratio: float?
    proxy_unit: int?
  mqtt:
    host: str?
    port: int?
    username: str?
    password: password?
    tls: bool?
    ca_file: str?
    cert_file: str?
    key_file: str?
    base_topic: str?
    client_id: str?
    plain_topics: bool?
  home_assistant:
    discovery: bool?
    prefix: str?
  timezone: str?
  log_level: list(debug|info|warning|error|critical)?
  counter_confirm: float?
  web:
    port: int?
    host: str?
    password: password?
  proxy:
    port: int?
    host: str?
