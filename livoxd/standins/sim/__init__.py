"""Casts the Mid-360's scan pattern into a scene, and gives wire packets, poses and exact truth."""
