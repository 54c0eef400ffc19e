"""What stands in for the world: a simulated flight, and an emulated sensor."""
