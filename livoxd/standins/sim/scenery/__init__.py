"""Detailed scenery: each kind of thing, and the places in which they stand."""
