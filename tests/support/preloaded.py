"""What the server of forking.py imports once, for all of its children."""

import matplotlib.figure  # noqa: F401

import streamstap.cli.main
import streamstap.evaluation.simulator
import streamstap.service.node.server
import streamstap.service.tracking.tracker  # noqa: F401
from streamstap.model.config import Config
from streamstap.pipeline.warm_up import warm_up

warm_up(Config())
