"""From filtered maps to measured detections."""
