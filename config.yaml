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
- type: addon_config
  read_only: true
ingress: true
ingress_port: 8099
panel_icon: mdi:meter-electric
panel_title: Meters
environment:
  METER2MQTT_WEB__PORT: '8099'
  METER2MQTT_WEB__HOST: 0.0.0.0
  METER2MQTT_PROXY__HOST: 0.0.0.0
ports:
  502/tcp: null
backup_exclude:
- health.sock
options:
  meters: []
  mqtt: {}
  home_assistant:
    discovery: true
  proxy: {}
schema:
  meters:
  - id: match(^[A-Za-z0-9_]{1,64}$)
    model: list(abb_b23|carlo_gavazzi_em24|carlo_gavazzi_em340|chint_ddsu666|chint_dtsu666|circutor_line_cvm_d32|eastron_sdm120|eastron_sdm230|eastron_sdm630|eastron_sdm72_v2|inepro_pro380_wago_879|ipd3100c|mbus_generic|orno_or_we_517|peacefair_pzem_004t_016|saci_tcidl3|schneider_iem3000|socomec_countis_e45)?
    custom_model: str?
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
  proxy:
    port: int?
