"""From a CPI's samples to aligned Doppler spectra."""
