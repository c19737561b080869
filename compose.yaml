# The bridge with a broker of its own: MODEL=saci_tcidl3 DEVICE=/dev/ttyUSB0 docker compose up --build -d
services:
  meter2mqtt:
    build: .
    restart: unless-stopped
    depends_on: [mosquitto]
    environment:
      METER2MQTT_MQTT__HOST: mosquitto
      METER2MQTT_METERS__MAIN__MODEL: ${MODEL:?put MODEL=your_model in .env}
      METER2MQTT_METERS__MAIN__PORT: /dev/ttyUSB0
      TZ: ${TZ:-UTC}
    devices:
      - ${DEVICE:-/dev/ttyUSB0}:/dev/ttyUSB0
    volumes:
      - state:/data
    read_only: true
    security_opt: ["no-new-privileges:true"]

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    # It has no logins, so only this host may reach it. docs/install.md shows how to add them.
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./packaging/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data

volumes:
  state:
  broker:
