"""Captures of TI's DCA1000 card: split files, packets, lanes and lost packets."""
