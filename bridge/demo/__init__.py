"""The demo: the real bridge on simulated meters, watched over MQTT."""
