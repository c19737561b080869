"""Simulated meters, driven by the profiles alone."""
