"""NGA's Compensated Phase History Data, versions 1.0 and 1.1.

docs/reference/file-formats.md says what is read and what is refused.
"""

from pathlib import Path

from streamstap.io.recording import Recording
from streamstap.model.config import Config
from streamstap.model.extras import require_extra


def open_cphd(path: Path, config: Config) -> Recording:
    """Open a CPHD file, having checked its vector parameters. The signal is read a piece at a time."""
    require_extra("cphd", f"reading {path.name}")
    from streamstap.io.files.cphd.reader import cphd_recording  # needs the extra

    return cphd_recording(path, config)
