"""The order of the channels, as the ``spatial`` extension gives it."""

from itertools import pairwise

import structlog

from streamstap.io.files.sigmf.metadata import Dataset
from streamstap.model.errors import InputError


def in_spatial_order(name: str, datasets: list[Dataset]) -> list[Dataset]:
    """Return the members of a collection by ``spatial:channel_index``, or as they are if they have none."""
    indices = [dataset.metadata.whole.channel_index for dataset in datasets]
    if len(set(indices)) == 1:
        if len(datasets) > 1 and indices[0] is not None:
            structlog.get_logger().warning(
                "every member has the same spatial:channel_index; keeping the collection's order", file=name
            )
        return datasets
    known = sorted((index, at) for at, index in enumerate(indices) if index is not None)
    overlap = any(index + datasets[at].channels > later for (index, at), (later, _) in pairwise(known))
    if overlap or len(known) < len(datasets):
        raise InputError(
            f"the members of {name} have spatial:channel_index {indices}, which does not give each channel a"
            " place of its own; correct them"
        )
    return [datasets[at] for _, at in known]


def are_one_array(datasets: list[Dataset]) -> bool:
    """Say whether ``spatial`` marks these recordings as just the channels of one array."""
    wholes = [dataset.metadata.whole for dataset in datasets]
    indices = {whole.channel_index for whole in wholes} - {None}
    total = sum(dataset.channels for dataset in datasets)
    return len(indices) == len(datasets) and all(whole.elements == total for whole in wholes)
