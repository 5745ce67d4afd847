"""The stages joined up: one range region, and a swath of them."""
