"""A meter's logs, events and documents, moved in the gaps between polls. devices/memory.py is the seam."""
