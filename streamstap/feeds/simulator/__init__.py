"""An endless simulated scene, built from geometry and not from the estimator's model."""

from streamstap.feeds.simulator.scene import SCENES, Mover, Scene
from streamstap.feeds.simulator.simulator import Simulator
from streamstap.feeds.simulator.truth import TrueMover

__all__ = ["SCENES", "Mover", "Scene", "Simulator", "TrueMover"]
