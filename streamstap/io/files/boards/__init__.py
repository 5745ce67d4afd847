"""The files that describe an FMCW board: TI's ``.cfg`` and Infineon's ``config.json``."""
