"""Programs that keep running: the node, a cluster, the tracker and the live page."""
