"""Home Assistant payloads, derived from what a meter publishes. No I/O."""

from discovery.configs import bridge_config, device_config, platforms
from discovery.device import Device
from discovery.removal import device_removal_steps, removal_steps

__all__ = ["Device", "bridge_config", "device_config", "device_removal_steps", "platforms", "removal_steps"]
