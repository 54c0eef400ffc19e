"""The live service: sockets, the clock and the event loop around the pipeline."""
