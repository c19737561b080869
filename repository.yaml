name: meter2mqtt
