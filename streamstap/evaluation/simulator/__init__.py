"""An endless simulated scene, built from geometry and not from the estimator's model."""

from streamstap.evaluation.simulator.named_scenes import SCENES
from streamstap.evaluation.simulator.scene import Mover, Scene
from streamstap.evaluation.simulator.simulator import Simulator
from streamstap.evaluation.simulator.truth import TrueMover

__all__ = ["SCENES", "Mover", "Scene", "Simulator", "TrueMover"]
