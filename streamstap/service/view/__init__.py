"""The live page: a process that subscribes to a node or reads a file, and the web page that it serves."""
