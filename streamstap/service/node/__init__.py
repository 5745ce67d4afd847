"""The processing node: receive loop, stream table and overload policy."""
