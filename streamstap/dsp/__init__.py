"""From pulse blocks to aligned Doppler spectra."""
