"""A bridge to an autopilot, in a process of its own."""
