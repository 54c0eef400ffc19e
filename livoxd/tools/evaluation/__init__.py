"""Scores tracks against truth, and compares trackers."""
