"""A second look at each CFAR peak, with what the ground in its own range bin says about it.

The CFAR knows only a peak's neighbours in range. Ground that is brighter in this bin, a channel error of this
bin and a bright static point all leak more than those neighbours do. On noise alone nothing here changes a
decision.
"""

import numpy as np

from streamstap._native.jit import brief_kernel, part
from streamstap._native.simd import LANES
from streamstap.model.arrays import ComplexArray, FloatArray, IntArray

# With a bank, a background over this many times the row's reference is measured again in the peak's own beam.
BANK_CEILING = 1.5

# A cell this many times above the mean of sidelobes is their source, and not one of them.
_SOURCE = 150.0

# The cells kept for each peak, as (row, bin) offsets: itself, then its neighbours in range and in Doppler.
_CROSS = ((0, 0), (0, -1), (0, 1), (-1, 0), (1, 0))
# The rows on either side of a peak that give the ground's brightness there.
_NEAR_ROWS = 8
# A line of this many times the threshold, before the notch, can leave ghosts all along its range bin.
_GHOST_SOURCE = 2.0
# In such a bin, a peak must keep this share of its power without the notch.
_GHOST_SHARE = 0.3
# A level this much higher after the notch than before holds ground that the notch has spread.
_SPREAD = 1.1


@part
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@part
def _read(spectra: FloatArray, slot: int, row: int, modes: ComplexArray, out: ComplexArray) -> None:
    """Write one cell's amplitude in each mode. A slot below 0 is a bin that was not searched."""
    strip, lane, row = slot // LANES, slot % LANES, row % spectra.shape[2]
    for mode in range(len(modes)):
        total = 0j
        if slot >= 0:
            for channel in range(modes.shape[1]):
                cell = complex(spectra[strip, channel, row, 0, lane], spectra[strip, channel, row, 1, lane])
                total += modes[mode, channel] * cell
        out[mode] = total


@part
def _statistic(y: ComplexArray, variances: FloatArray, first: int, beams: ComplexArray) -> tuple[float, int]:
    """Return the whitened power in the modes from ``first`` on, and the beam that gave it, if any."""
    best, chosen = 0.0, 0
    if len(beams) == 0:
        for mode in range(first, len(y)):
            best += _power(y[mode]) / variances[mode] / (len(y) - first)
    for beam in range(len(beams)):
        total, norm = 0j, 1e-300
        for mode in range(first, len(y)):
            total += beams[beam, mode - first] * y[mode] / variances[mode]
            norm += _power(beams[beam, mode - first]) / variances[mode]
        if _power(total) / norm > best:
            best, chosen = _power(total) / norm, beam
    return best, chosen


@part
def _study_bin(
    spectra: FloatArray,
    slot: int,
    row: int,
    gap: int,
    modes: ComplexArray,
    levels: FloatArray,
    ground_rows: IntArray,
    cell: ComplexArray,
    error: ComplexArray,
) -> tuple[float, float]:
    """Return the brightness of a bin's ground over its region's, and its energy in the rows that were used.

    ``error`` receives the share of the first mode that this bin's own channel errors put in each other mode.
    Rows within ``gap`` of the peak are left out.
    """
    rows = spectra.shape[2]
    energy = whole = near = 0.0
    counted = 0
    for mode in range(len(modes)):
        error[mode] = 0
    for at in ground_rows:
        if min((at - row) % rows, (row - at) % rows) <= gap:
            continue
        _read(spectra, slot, at, modes, cell)
        ground, mover = _power(cell[0]), False
        whole, counted = whole + min(ground / levels[0, at], 30.0), counted + 1
        for mode in range(1, len(modes)):
            mover |= _power(cell[mode]) > 10 * levels[mode, at] + 0.01 * ground
        if not mover:
            energy += ground
            for mode in range(1, len(modes)):
                error[mode] += cell[mode] * cell[0].conjugate()
    for mode in range(1, len(modes)):
        error[mode] *= 1 / (energy + 1e-300)
    for offset in range(gap + 1, gap + 1 + _NEAR_ROWS):
        for at in (row - offset, row + offset):
            _read(spectra, slot, at, modes[:1], cell)
            near += min(_power(cell[0]) / levels[0, at % rows], 30.0) / (2 * _NEAR_ROWS)
    return max(whole / max(counted, 1), near), energy


@part
def _beam_background(
    spectra: FloatArray,
    slots: IntArray,
    at: int,
    window: tuple[int, int],
    row: int,
    modes: ComplexArray,
    levels: FloatArray,
    response: FloatArray,
    beam: ComplexArray,
    cell: ComplexArray,
) -> tuple[float, float, float]:
    """Return one beam's mean power around ``slots[at]``, over the reference, and its relative deviation.

    ``window`` is the CFAR's guard and training bins. Cells count for at most 3.5 times their geometric mean,
    so that other movers do not raise it. The third value is the largest power there, if the
    phase holds along range as it does in one point's sidelobes, and else 0.
    """
    first, norm, (guard, training) = len(modes) - len(beam), 1e-300, window
    for mode in range(first, len(modes)):
        norm += _power(beam[mode - first] * response[mode, row]) / levels[mode, row]
    most = whole = np.inf
    counted, alike, largest = 0, 0, 0.0
    for _ in range(2):
        logarithms = whole = 0.0
        counted = alike = 0
        last = before = 0j
        for index in range(max(at - guard - training, 0), min(at + guard + training + 1, len(slots))):
            _read(spectra, slots[index], row, modes, cell)
            total = 0j
            for mode in range(first, len(modes)):
                total += beam[mode - first] * cell[mode] * (response[mode, row] / levels[mode, row])
            if abs(index - at) > guard and total != 0:
                power, counted = _power(total) / norm, counted + 1
                logarithms, whole = logarithms + np.log(power), whole + min(power, most)
                largest, alike = max(largest, power), alike + ((total * before.conjugate()).real > 0)
            last, before = total, last
        most = 3.5 * np.exp(logarithms / max(counted, 1) + np.euler_gamma)
    if not counted:
        return 1.0, 1.0, 0.0
    return whole / counted, counted**-0.5, largest if alike > 0.8 * counted else 0.0


@part
def _loud_row(
    spectra: FloatArray,
    slot: int,
    row: int,
    gap: int,
    modes: ComplexArray,
    levels: FloatArray,
    first: int,
    loud: float,
    cell: ComplexArray,
) -> int:
    """Return a row, over ``gap`` from ``row``, whose whitened power in the live modes is ``loud``; or −1."""
    rows = spectra.shape[2]
    for step in range(2 * gap + 2, rows + 1):
        at = (row + (step // 2 if step % 2 else -(step // 2))) % rows
        _read(spectra, slot, at, modes, cell)
        whole = 0.0
        for mode in range(first, len(modes)):
            whole += _power(cell[mode]) / levels[mode, at]
        if whole > loud * (len(modes) - first):
            return int(at)
    return -1


@brief_kernel
def vet(
    spectra: FloatArray,
    filtered: FloatArray,
    notched: bool,
    slots: IntArray,
    first_column: int,
    bins: int,
    modes: ComplexArray,
    rank: int,
    first_live: int,
    noise: float,
    plain_levels: FloatArray,
    levels: FloatArray,
    response: FloatArray,
    reference: FloatArray,
    beams: ComplexArray,
    ground_rows: IntArray,
    in_beam: FloatArray,
    point_leak: float,
    point_ratio: float,
    gap: int,
    window: tuple[int, int],
    places: IntArray,
    values: FloatArray,
    passed: IntArray,
    cells: ComplexArray,
    variances: FloatArray,
    work: ComplexArray,
    trial: FloatArray,
) -> None:
    """Mark the peaks of one region that pass, and write what is needed to measure them.

    ``spectra`` and ``filtered`` are the swath's strips before and after any notch, and ``slots`` gives each
    map column's place in them. ``cells`` (peak, 5, mode) receives the unnotched amplitudes of _CROSS, and
    ``variances`` (peak, mode) the interference to expect in them. A ``point_leak`` of 0 turns the guard
    against static points off. Each threshold in ``values`` is lowered to what it would be with no sidelobes
    among its training cells.
    """
    count, rows, loud_row, loud_column = len(modes), len(reference), -1, -1
    cell, error, y = work[0], work[1], work[2]
    for peak in range(len(places)):
        row, column = places[peak, 0], places[peak, 1]
        slot, plain = slots[column], cells[peak, 0]
        for index, (down, along) in enumerate(_CROSS):
            _read(spectra, slots[column + along], row + down, modes, cells[peak, index])
        _read(filtered, slot, row, modes, y)
        if len(beams):
            for mode in range(count):
                trial[mode] = levels[mode, row] / response[mode, row] ** 2
                cell[mode] = y[mode] * (1 / response[mode, row])
            beam = beams[_statistic(cell, trial, first_live, beams)[1]]
            own, at = slots[first_column : first_column + bins], column - first_column
            mean, doubt, source = _beam_background(
                filtered, own, at, window, row, modes, levels, response, beam, cell
            )
            # The norm's background is the surer, until it is so high that it must come from some directions
            # only.
            if values[peak, 2] > 0.999 * BANK_CEILING * reference[row]:
                background = max(mean * (1 + doubt), 1.0) * reference[row]
            else:
                background = max(mean * (1 - 2.5 * doubt) * reference[row], values[peak, 2])
            # Sidelobes are not random. Their source is near enough for peaks.py to judge this one by its
            # twin.
            if source > _SOURCE * mean and source * reference[row] > values[peak, 0]:
                background = min(background, values[peak, 2])
            values[peak, 1] *= background / values[peak, 2]
            values[peak, 2] = background
        raised = max(values[peak, 2] / reference[row], 1.0)
        needed = values[peak, 1] / reference[row] / raised

        brightness, energy = 1.0, 0.0
        if len(ground_rows):
            brightness, energy = _study_bin(
                spectra, slot, row, gap, modes, plain_levels, ground_rows, cell, error
            )
        point = 0.0
        for mode in range(rank):
            point += _power(plain[mode]) - point_ratio * brightness * plain_levels[mode, row]
        for mode in range(count):
            ground = noise + brightness * max(plain_levels[mode, row] - noise, 0.0)
            # A mover's own range sidelobes raise the background too, and they are no error in its cell.
            expected = plain_levels[mode, row] * raised**0.5
            variances[peak, mode] = ground if mode < rank else max(ground, expected)
            ground = noise + brightness * (levels[mode, row] - noise)
            trial[mode] = max(ground, levels[mode, row] * raised)
            if mode >= rank:
                trial[mode] += point_leak * max(point, 0.0)
            elif point_leak and in_beam[row]:
                trial[mode] += _power(y[mode])  # a static point lies wholly in these modes
            y[mode] *= 1 / response[mode, row]
            trial[mode] /= response[mode, row] ** 2

        statistic = _statistic(y, trial, first_live, beams)[0]
        good = statistic > 0.999 * needed
        if good and energy > 0 and point_leak:
            for mode in range(rank, count):
                # A leak no larger than its own error of measurement is not taken out.
                doubt = 2 * variances[peak, mode] / energy
                leak = error[mode] * max(1 - doubt / (_power(error[mode]) + 1e-300), 0.0)
                for index in range(len(_CROSS)):
                    if _CROSS[index][1] == 0:
                        cells[peak, index, mode] -= leak * cells[peak, index, 0]
                if not notched:
                    y[mode] = plain[mode]
            good = _statistic(y, trial, first_live, beams)[0] > 0.9 * needed
        if good and notched:
            for mode in range(count):
                trial[mode] = max(variances[peak, mode], plain_levels[mode, row] * raised * (mode >= rank))
                if point_leak and (mode >= rank or in_beam[row]):
                    trial[mode] += point_leak * max(point, 0.0) if mode >= rank else _power(plain[mode])
            unnotched = _statistic(plain, trial, first_live, beams)[0]
            good = unnotched > max(needed, _GHOST_SHARE * statistic)
            for index in range(3, len(_CROSS)):  # not on the flank of a stronger line
                good &= _statistic(cells[peak, index], trial, first_live, beams)[0] < 4 * unnotched
            # Seen only through the notch, it stays if nothing could have made it a ghost.
            doubted = point > 0
            for mode in range(first_live, count):
                doubted |= levels[mode, row] > _SPREAD * plain_levels[mode, row] and len(ground_rows) > 0
            if not (good or doubted):
                loud = _GHOST_SOURCE * needed / (count - first_live if len(beams) else 1)
                if column != loud_column or min((row - loud_row) % rows, (loud_row - row) % rows) <= gap:
                    loud_row = _loud_row(spectra, slot, row, gap, modes, plain_levels, first_live, loud, cell)
                    loud_column = column if loud_row >= 0 else -1
                good = loud_row < 0
        passed[peak] = good
        values[peak, 1] /= raised
