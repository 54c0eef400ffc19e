"""The Livox SDK2 wire protocol of the Mid-360: bytes in, values out, for both ends of the link."""
