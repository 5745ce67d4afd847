"""The scenes that ``--scene`` knows by name."""

import math

from msgspec import structs

from streamstap.evaluation.simulator.scene import Emitter, PulsedRadar, Scene, Transmitter

# Uniformly lit antennas and a weighted band, over bright ground, with slow movers near the beam's centre.
CALM = Scene(
    antenna_lengths_m=(0.78, 0.26),
    range_window="hamming",
    range_band=0.9,
    clutter_db=25.0,
    mover_db=0.0,
    mover_radial_mps=(2.0, 4.0),
    mover_beam_sigmas=0.5,
)
GUSTS = {"gust_yaw_deg": 0.3, "gust_pitch_deg": 0.3, "gust_sway_m": 0.1}
UNEQUAL_ANTENNAS = {"antenna_aim_rad": 0.004, "antenna_phase_rad": 0.03}
UNEQUAL_RECEIVERS = {"receiver_delay_bins": 0.15, "receiver_ripple": 0.05}
# In a range-Doppler cell of 256 pulses, these points stand 15 to 32 dB over the mean ground.
TOWN = {"static_points": 200, "static_sidelobe_points": 200, "static_db": (18.0, 35.0)}
ORDINARY_DAY = structs.replace(
    CALM, crab_deg=3.0, hills_m=80.0, **GUSTS, **UNEQUAL_ANTENNAS, **UNEQUAL_RECEIVERS, **TOWN
)
# The jammer comes on 3 s in, part-way through a CPI, and stands as far from the crabbed beam as the others do
# from theirs. It is so distant that it stays out of the beam for the two minutes of a demo.
JAMMED_DAY = structs.replace(
    ORDINARY_DAY, jammers=(Emitter(azimuth_rad=0.115, range_m=5e5, first_pulse=6000),)
)
DRONE = structs.replace(
    CALM,
    prf_hz=1000.0,
    platform_speed_mps=15.0,
    altitude_m=100.0,
    range_start_m=200.0,
    range_spacing_m=0.75,
    phase_centers_m=(0.0, 0.02, 0.04, 0.06),
    antenna_lengths_m=(0.08, 0.04),
    crab_deg=5.0,
    gust_yaw_deg=1.0,
    gust_pitch_deg=1.0,
    gust_sway_m=0.05,
    mover_radial_mps=(1.0, 4.0),
    mover_along_track_mps=1.0,
)

SCENES: dict[str, Scene] = {
    "demo": Scene(prf_hz=2171.0, range_bins=384, texture_shape=4.0, mover_radial_mps=(1.5, 8.0)),
    "open": Scene(),
    "town": Scene(
        texture_shape=1.5,
        static_points=60,
        bin_phase_error_rad=0.02,
        phase_slope_rad=0.3,
        wind_mps=0.03,
        mover_db=10.0,
    ),
    "strong": Scene(movers=4, mover_db=35.0),
    "faint": Scene(mover_db=-5.0, mover_radial_mps=(1.0, 3.0)),
    "wind": Scene(
        wind_mps=0.1,
        clutter_db=30.0,
        texture_shape=3.0,
        beam_sigma_rad=0.012,
        mover_db=10.0,
        mover_beam_sigmas=0.3,
    ),
    "squint": Scene(squint_rad=math.radians(8.0)),
    "noise": Scene(clutter_db=None, movers=0),
    "calm": CALM,
    "gusts": structs.replace(CALM, **GUSTS),
    "ordinary-day": ORDINARY_DAY,
    "jammed-day": JAMMED_DAY,
    "coast": structs.replace(CALM, coast_bin=128, mover_radial_mps=(3.0, 6.0), mover_db=5.0),
    "jammer": structs.replace(CALM, jammers=(Emitter(),), mover_db=5.0),
    "pulsed": structs.replace(CALM, pulsed_radars=(PulsedRadar(),)),
    "narrowband": structs.replace(CALM, transmitters=(Transmitter(),)),
    "road": structs.replace(CALM, mover_radial_mps=(8.0, 35.0), mover_along_track_mps=20.0, mover_db=5.0),
    "drone": DRONE,
}
