"""The counter guard: what Home Assistant books is the energy that flowed."""
