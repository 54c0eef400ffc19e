"""Recordings on disk, read as streams of datagrams."""
