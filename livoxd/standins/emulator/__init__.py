"""A Mid-360 on real UDP sockets, with the habits of real units."""
