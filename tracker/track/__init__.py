"""From detections to tracks: association, the filter, confirmation, initiation and the report."""
