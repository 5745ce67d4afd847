"""Whether a stream is what its header says, judged from the header itself and from the samples."""
