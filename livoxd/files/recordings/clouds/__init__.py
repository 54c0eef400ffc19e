"""Point clouds, from a bag or a folder, turned back into the packets that the sensor sent.

`source.py` holds the stages in their order. Each undoes something that a driver, a host or an odometry
package has done to the points.
"""
