"""Who is read when, and what becomes of a reading. Knows no protocol."""
