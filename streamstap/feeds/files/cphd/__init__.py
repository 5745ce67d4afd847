"""NGA's Compensated Phase History Data, versions 1.0 and 1.1. docs/cphd.md says what is read and refused."""

from pathlib import Path

from streamstap.config import Config
from streamstap.extras import require_extra
from streamstap.feeds.recording import Recording


def open_cphd(path: Path, config: Config) -> Recording:
    """Open a CPHD file, having checked its vector parameters. The signal is read a piece at a time."""
    require_extra("cphd", f"reading {path.name}")
    from streamstap.feeds.files.cphd.reader import cphd_recording  # needs the extra

    return cphd_recording(path, config)
