"""SigMF recordings, collections and archives: those that ``record`` wrote, and anyone else's.

The format is JSON beside raw samples, and is read here directly: the ``sigmf`` library rescales integers and
refuses the ragged end that a crash leaves. The tests hold both directions against that library.
"""

from pathlib import Path

from streamstap.io.files.samples.misreading import FileKeys
from streamstap.io.files.sigmf.container import ARCHIVES, COLLECTION, DATA, META, Container, base_name
from streamstap.io.files.sigmf.datatype import checked_dataset
from streamstap.io.files.sigmf.extension import is_recorded, open_recorded
from streamstap.io.files.sigmf.foreign import open_foreign
from streamstap.io.files.sigmf.metadata import Dataset, collection_members, load_dataset
from streamstap.io.files.sigmf.spatial import are_one_array, in_spatial_order
from streamstap.io.recording import Recording
from streamstap.model.config import Config
from streamstap.model.errors import InputError

SIGMF_SUFFIXES = (META, DATA, COLLECTION, *ARCHIVES)


def is_sigmf(path: Path) -> bool:
    """Say whether ``path`` is a SigMF file, or the name that a recording's two files share."""
    if path.name.lower().endswith(SIGMF_SUFFIXES):
        return path.is_file()
    return not path.is_file() and Path(f"{path}{META}").is_file()


def open_sigmf(path: Path, config: Config) -> Recording:
    """Open one recording, or a collection whose members are the channels of one radar."""
    datasets = _datasets(path, config.file.variable)
    if not any(map(is_recorded, datasets)):
        return open_foreign(path.name, [checked_dataset(each, config.file) for each in datasets], config)
    if len(datasets) > 1:
        raise _several(path, [dataset.name for dataset in datasets])
    return open_recorded(datasets[0].container, datasets[0], config)


def sigmf_keys(path: Path, config: Config) -> FileKeys:
    """Return the ``[file]`` keys that samples with a wrong ``core:datatype`` call for."""
    foreign = (each for each in _datasets(path, config.file.variable) if not is_recorded(each))
    return next((keys for each in foreign if (keys := checked_dataset(each, config.file).keys)), {})


def _datasets(path: Path, wanted: str | None) -> list[Dataset]:
    container = Container.of(path)
    return in_spatial_order(
        path.name, [load_dataset(container, name) for name in _chosen(container, path, wanted)]
    )


def _chosen(container: Container, path: Path, wanted: str | None) -> list[str]:
    """Return the names of the recordings to read, without their suffix."""
    if container.archived:
        collections, names = container.ending(COLLECTION), [base_name(n) for n in container.ending(META)]
    elif path.name.lower().endswith(COLLECTION):
        collections, names = [path.name], []
    else:
        return [base_name(path.name)]
    if len(collections) == 1:
        names = collection_members(container, collections[0])
    if not names:
        raise InputError(f"{path.name} holds no SigMF recording")
    if wanted is not None:
        matches = [name for name in names if wanted in (name, name.rpartition("/")[2])]
        if len(matches) != 1:
            raise _several(path, names)
        return matches
    if len(collections) != 1:
        names = [name for name in names if not _continues(name, names)]
        if len(names) > 1 and not _is_one_array(container, names):
            raise _several(path, names)
    return names


def _is_one_array(container: Container, names: list[str]) -> bool:
    try:
        return are_one_array([load_dataset(container, name) for name in names])
    except InputError:  # the recording that is wanted may be sound
        return False


def _continues(name: str, names: list[str]) -> bool:
    first, _, number = name.rpartition(".part")
    return number.isdigit() and first in names


def _several(path: Path, names: list[str]) -> InputError:
    return InputError(f"set file.variable to one of the recordings in {path.name}: {', '.join(names)}")
