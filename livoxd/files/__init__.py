"""Reads and writes the files that users keep: recordings, poses, truth and tracks."""
