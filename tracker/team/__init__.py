"""Which track is which teammate, where the others are, and what they see. Begin with `team.py`."""
