"""The one command path: parse, check, write once, read back, answer."""
