"""A simulated FMCW board in a street, and the scoring of its detections."""
