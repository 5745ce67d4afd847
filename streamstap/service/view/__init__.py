"""The live page: a process that subscribes to a node, and the web page that it serves."""
