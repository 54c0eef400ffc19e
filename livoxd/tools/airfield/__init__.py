"""Finding out why no data comes."""
