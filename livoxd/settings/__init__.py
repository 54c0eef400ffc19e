"""The settings: their models, and the layers that they are read from."""
