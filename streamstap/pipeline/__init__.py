"""The stages joined up: a region, a swath, the processor, and repeat passes."""
