"""Home Assistant payloads, derived from what a meter publishes. No I/O."""
