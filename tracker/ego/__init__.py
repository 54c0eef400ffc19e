"""The observer's own motion, from its pose, its IMU and the scenery. `observer.Observer` joins the parts."""
