# script/addon writes this file. Change script/generate_addon.py instead.
configuration:
  meters:
    name: Meters
    description: For each meter, choose its model and give its port. The add-on's page can scan for them.
    fields:
      id:
        name: ID
        description: Lower-case letters, digits and _. It is in every entity id, so keep it once it is chosen.
      model:
        name: Model
        description: The meter's make and model.
      custom_model:
        name: Custom model
        description: The name of your own profile, a .yaml file in the add-on's config folder. Used instead of Model.
      port:
        name: Port
        description: /dev/serial/by-id/…, socket://host:port or modbus-tcp://host.
      address:
        name: Address
        description: 'Its address on the bus. Default: the model''s.'
      secondary_address:
        name: Secondary address
        description: 'M-Bus, instead of address: the 8-digit id.'
      name:
        name: Name
        description: 'Free text, for display. Default: from the id.'
      baud:
        name: Baud
        description: 'The line''s speed. Default: the model''s.'
      format:
        name: Format
        description: 'Data bits, parity and stop bits: 8E1. Default: the model''s.'
      interval:
        name: Interval
        description: 'Seconds between reads of the live group. Default: 5.'
      groups:
        name: Groups
        description: 'What to read, and how often, such as: default, demand, live:2'
      access:
        name: Access
        description: 'What may be written: read, operate, configure or full. Default: read.'
      clock_sync:
        name: Clock sync
        description: Set the clock when it is more than 5 s off. Needs operate.
      timeout:
        name: Timeout
        description: 'Seconds to a reply''s first byte. Default: adapts to the meter.'
      gap:
        name: Gap
        description: 'Seconds of extra silence before a request. Default: the model''s.'
      max_read:
        name: Max read
        description: 'The most registers in one request. Default: the model''s.'
      max_power:
        name: Max power
        description: 'W. Bounds how fast a counter can rise. Default: the model''s.'
      reversed:
        name: Reversed
        description: 'The meter is wired backwards: turn its signs and directions.'
      ct_ratio:
        name: CT ratio
        description: 'Multiplies currents, powers and energies: 40, or 200/5. Default: 1.'
      proxy_unit:
        name: Proxy unit
        description: 'Its unit id in the proxy. Default: its address.'
  mqtt:
    name: MQTT broker
    description: Leave this as it is to use the broker of Home Assistant.
    fields:
      host:
        name: Host
        description: Only for another broker. Port, login and TLS count only with it.
      port:
        name: Port
        description: 'The broker''s port. Default: 1883, or 8883 with tls.'
      username:
        name: Username
        description: The login, where the broker needs one.
      password:
        name: Password
        description: Its password.
      tls:
        name: TLS
        description: Connect with TLS. The broker's certificate is always verified.
      ca_file:
        name: CA file
        description: 'The authorities to trust, as PEM. Default: the system''s.'
      cert_file:
        name: Cert file
        description: A client certificate, as PEM.
      key_file:
        name: Key file
        description: Its private key, unless cert_file holds that too.
      base_topic:
        name: Base topic
        description: 'Starts every topic and id. Give each bridge its own. Default: meter2mqtt.'
      client_id:
        name: Client ID
        description: 'Only where the broker dictates one. Default: from base_topic.'
      plain_topics:
        name: Plain topics
        description: Also publish each value bare, on a topic of its own.
  home_assistant:
    name: Home Assistant
    description: How the meters are announced.
    fields:
      discovery:
        name: Discovery
        description: Announce the meters to Home Assistant.
      prefix:
        name: Prefix
        description: 'Home Assistant''s discovery prefix. Default: homeassistant.'
  timezone:
    name: Time zone
    description: 'The zone that the meters'' clocks show. Default: that of Home Assistant.'
  log_level:
    name: Log level
    description: 'debug, info, warning, error or critical. Default: info.'
  counter_confirm:
    name: Counter confirmation
    description: 'Seconds a counter''s fall or jump must last to be believed. Default: 120.'
  proxy:
    name: Modbus TCP proxy
    description: Lets other programs read the meters. It never writes, and has no login.
    fields:
      port:
        name: Port
        description: 'Give 502 to switch it on for Home Assistant and its add-ons. Default: off.'
network:
  502/tcp: Opens the Modbus TCP proxy, if it is on, to your network. It has no login.
