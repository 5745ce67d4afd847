"""GNU Radio's ZeroMQ sinks as a source of pulse blocks. GNU Radio itself is never imported."""
