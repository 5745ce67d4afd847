"""Latency and the highest sustainable rate of a node, measured from outside on a fixed schedule."""
