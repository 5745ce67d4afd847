"""A stream's pulses as range profiles for an image: as they came, and after the filter."""
