"""Sources of pulses: the simulator and recordings."""
