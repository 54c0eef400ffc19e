"""What a drone looks like to the sensor."""

SWEEP_S = 0.1  # the scan covers its field of view about this often, whatever the frame rate
SCATTER_M = (0.17, 0.08)  # of one return around the airframe's centre: level, vertical
SPAN_M = 0.7  # returns closer together than this may be one airframe
RETURNS_A_SECOND_AT_1_M = 3000.0  # a 550-class airframe; it falls with the square of range
SMALLEST_SHARE = 0.1  # of that, in a poor sweep of the smallest drone sought; twice as much on average


def return_rate(range_m: float) -> float:
    """Returns a second from a 550-class airframe."""
    return RETURNS_A_SECOND_AT_1_M / (range_m * range_m if range_m > 1 else 1.0)
