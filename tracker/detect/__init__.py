"""From returns to detections: the background, the features of each patch, and the networks that read them."""
