"""The message codec and the sockets."""
