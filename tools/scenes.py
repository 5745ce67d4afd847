"""Score the detector on the flights and the hard scenes, and print each result beside its target.

    .venv/bin/python tools/scenes.py [NAME ...]

Exits with 1 if a target is missed. Rows on measured data are skipped, with the reason, where the
recordings are not in $STREAMSTAP_TEST_DATA.
"""

import argparse
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import msgspec
import numpy as np

from streamstap.evaluation import measured
from streamstap.evaluation.accuracy import accuracy, disagreement, wrong_alias
from streamstap.evaluation.cases import CASES, TRAFFIC, simulated_cube
from streamstap.evaluation.simulator import TrueMover
from streamstap.evaluation.trials import Trial, reports_of, total
from streamstap.io.files import open_recording
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.reports import Detection, Report
from streamstap.model.typed_toml import parse_setting

CHECKOUT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("STREAMSTAP_TEST_DATA") or CHECKOUT.parent / "shared" / "data")
NAMES = (*CASES, "scaling", "mountaintop")
NEEDS = {
    "gotcha": measured.GOTCHA_FILES,
    "mountaintop": (measured.MOUNTAINTOP_FILE, measured.MOUNTAINTOP_JAMMER_FILE),
}
# Honest Gaussian errors would give 0.997 within three deviations.
VELOCITY_TARGETS = {
    **dict.fromkeys(("receivers", "road", "road-fine", "highway"), ("Velocities within 1 m/s", 0.9)),
    "jammer": ("Velocities within three deviations, or null", 0.98),
}
PLACED, MOST_POSITION_ERROR_M, MOST_WRONG_WRAPS = ("calm", "navigated", "terrain"), 20.0, 0.02
VERDICTS = {True: "met", False: "MISSED", None: ""}
LINE = "{:<12}{:<46}{:<26}{:<48}{}"

Settings = Mapping[str, object]


class Row(msgspec.Struct, frozen=True):
    """``met`` is None for a row that was skipped or has no target."""

    name: str
    title: str
    target: str
    result: str
    met: bool | None
    figures: object = None


def number(value: float | None, form: str, scale: float = 1.0) -> str:
    return "none" if value is None else format(value * scale, form)


def trials_of(name: str, options: argparse.Namespace, settings: Settings, scale: float = 1.0) -> list[Trial]:
    case, trials = CASES[name], []
    cpis = case.cpis(options.cpis)
    for seed in range(options.first_seed, options.first_seed + options.seeds):
        if name == "gotcha":
            ground = measured.gotcha_ground([DATA / file for file in measured.GOTCHA_FILES])
            cube = measured.over_measured_ground(ground, case.scene, seed)[: cpis * case.scene.cpi_pulses]
        else:
            cube = simulated_cube(case.scene, seed, cpis, options.cache)
        trials += case.trials(seed, cube * np.float32(scale), settings)
    return trials


def scene_row(name: str, trials: list[Trial]) -> Row:
    case, score = CASES[name], total(trials)
    result = f"Pd {number(score.pd, '.3f')} ({score.found}/{score.movers}), "
    result += f"FA {number(score.false_alarms_per_cpi, '.2f')} ({score.false_alarms}/{score.cpis} CPIs)"
    errors = accuracy([pair for trial in trials for pair in trial.matching.pairs])
    figures = {
        "pd": score.pd,
        "false_alarms_per_cpi": score.false_alarms_per_cpi,
        "counts": score,
        "accuracy": errors,
    }
    target = f"Pd >= {case.least_pd:.2f}, FA <= {case.most_false_alarms:g}"
    if warned := sum(bool(trial.report.warnings) for trial in trials):
        result += f", {warned} warn"
    return Row(name, case.title, target, result, case.met_by(score), figures | {"warned_cpis": warned})


def accuracy_rows(trials: list[Trial]) -> Iterator[Row]:
    found = accuracy([pair for trial in trials for pair in trial.matching.pairs])
    for title, errors, limit, scale, unit in (
        ("velocity", found.velocity_mps, 0.2, 1.0, "m/s"),
        ("azimuth", found.azimuth_rad, 2.5e-3, 1e3, "mrad"),
    ):
        result = f"{number(errors.median, '.3f', scale)} {unit} (stated for {errors.stated}/{found.pairs})"
        met = errors.median is not None and errors.median <= limit
        yield Row("town", f"Median error in {title}", f"<= {limit * scale:g} {unit}", result, met, errors)
    for title, errors in (
        ("range", found.range_m),
        ("velocity", found.velocity_mps),
        ("azimuth", found.azimuth_rad),
    ):
        rms = errors.normalised_rms
        met = rms is not None and 0.7 <= rms <= 1.4
        yield Row("town", f"Normalised error in {title}, rms", "0.7 to 1.4", number(rms, ".2f"), met, errors)
    share = found.wrong_alias_share
    yield Row("town", "Share of wrong velocity aliases", "", number(share, ".3f"), None, share)


def velocity_row(name: str, trials: list[Trial]) -> Row:
    """Velocities must be right. Under a jammer, they need only say how right they are."""
    pairs, right = [pair for trial in trials for pair in trial.matching.pairs], 0
    for detection, mover in pairs:
        stated, deviation = detection.radial_velocity_mps, detection.radial_velocity_std_mps or 0.0
        if stated is None:
            right += name == "jammer"
        else:
            right += abs(stated - mover.radial_velocity_mps) < (3 * deviation if name == "jammer" else 1)
    title, least = VELOCITY_TARGETS[name]
    share = right / max(len(pairs), 1)
    return Row(name, title, f">= {least}", f"{share:.3f} ({right}/{len(pairs)})", share >= least, share)


def position_row(name: str, trials: list[Trial]) -> Row:
    errors = accuracy([pair for trial in trials for pair in trial.matching.pairs]).position_m
    met = errors.median is not None and errors.median <= MOST_POSITION_ERROR_M
    target, result = f"<= {MOST_POSITION_ERROR_M:g} m", f"{number(errors.median, '.1f')} m"
    return Row(name, "Median error in position", target, result, met, errors)


def honesty_rows(name: str, trials: list[Trial]) -> Iterator[Row]:
    pairs = [pair for trial in trials for pair in trial.matching.pairs]
    sure, found = [pair for pair in pairs if pair[0].velocity_in_doubt is False], accuracy(pairs)
    wrong = sum(map(wrong_alias, sure))
    result, met = (
        f"{wrong}/{len(sure)}, and {len(pairs) - len(sure)} in doubt",
        wrong <= MOST_WRONG_WRAPS * len(sure),
    )
    yield Row(
        name, "Sure velocities with a wrong wrap or alias", f"<= {MOST_WRONG_WRAPS:.0%}", result, met, wrong
    )
    errors = {"range": found.range_m, "velocity": found.velocity_mps, "position": found.position_m}
    if (
        CASES[name].scene.hills_m and not CASES[name].terrain
    ):  # no covariance covers a height that is not given
        del errors["position"]
    rms = [it.normalised_rms for it in errors.values()]
    result, met = ", ".join(number(it, ".2f") for it in rms), all(it and 0.7 <= it <= 1.4 for it in rms)
    yield Row(name, f"Normalised errors: {', '.join(errors)}", "0.7 to 1.4 rms", result, met, rms)


def scaling_rows(options: argparse.Namespace, settings: Settings) -> Iterator[Row]:
    one_seed = argparse.Namespace(**{**vars(options), "seeds": 1})
    plain, *scaled = (
        [trial.report.detections for trial in trials_of("town", one_seed, settings, scale)]
        for scale in (1.0, 1e-6, 1e6)
    )
    for label, detections in zip(("1e-6", "1e+6"), scaled, strict=True):
        gap = disagreement(plain, detections)
        # Room for single-precision rounding: about a hundredth of a bin in range and in Doppler.
        close = gap.range_bins <= 0.01 and gap.doppler_hz <= 0.1 and gap.snr_db <= 0.1
        result = f"{gap.unequal_cpis}/{gap.cpis} CPIs differ; "
        result += f"{gap.range_bins:.3f} bin, {gap.doppler_hz:.2f} Hz, {gap.snr_db:.2f} dB"
        met = close and gap.detections > 0 and not gap.unequal_cpis
        yield Row("scaling", f"Town scaled by {label}", "same detections", result, met, gap)


def mountaintop_rows(settings: Settings, verbose: bool) -> Iterator[Row]:
    path = CHECKOUT / "configs" / "mountaintop.toml"
    config = Config.load(path, settings)
    recording, size = open_recording(DATA / measured.MOUNTAINTOP_FILE, config), config.clutter.region_bins
    (block,) = recording.blocks(config.cpi.pulses, stream="mountaintop", run="0")
    jammed = measured.with_mountaintop_jammer(block, DATA / measured.MOUNTAINTOP_JAMMER_FILE)
    for bins in size, size // 2, 2 * size:
        config = Config.load(path, {**settings, "clutter.region_bins": bins})
        reports = [reports_of([each], config)[0] for each in (block, *jammed.values())]
        for detection in reports[0].detections if verbose else ():
            print(f"  mountaintop: {describe(detection)}", file=sys.stderr)
        (rank, *ranks), count = map(measured.mountaintop_rank, reports), len(reports[0].detections)
        result = f"{'not found' if rank is None else f'rank {rank}'} among {count} detections"
        met, figures = rank is not None and rank <= 3 and count <= 15, {"rank": rank, "detections": count}
        yield Row(
            "mountaintop",
            f"Its target, regions of {bins} bins",
            "rank <= 3 among <= 15",
            result,
            met,
            figures,
        )
        result, met = "ranks " + ", ".join(map(str, ranks)), all(it is not None and it <= 5 for it in ranks)
        yield Row(
            "mountaintop",
            "The same under its jammer",
            "rank <= 5",
            result,
            met,
            dict(zip(jammed, ranks, strict=True)),
        )


def describe(point: Detection | TrueMover) -> str:
    text = f"bin {point.range_bin:6.1f} {point.doppler_hz:7.1f} Hz {point.snr_db:5.1f} dB"
    return f"{text} {number(point.radial_velocity_mps, '+.2f')} m/s"


def nearest(point: Detection | TrueMover, others: tuple[Detection | TrueMover, ...], report: Report) -> str:
    """Describe the nearest of ``others``. Range counts for more, as ghosts keep their source's range bin."""
    prf_hz = report.radar.prf_hz

    def distance(other: Detection | TrueMover) -> float:
        turns = abs((other.doppler_hz - point.doppler_hz) / prf_hz + 0.5) % 1 - 0.5
        return abs(other.range_bin - point.range_bin) + 8 * abs(turns)

    return describe(min(others, key=distance)) if others else "none"


def mistakes(name: str, trials: list[Trial]) -> Iterator[str]:
    for trial in trials:
        report = trial.report
        where = f"  {name} seed {trial.seed} CPI {report.first_pulse // report.pulses:2d}"
        if report.status != "ok":
            yield f"{where} {report.status}: {report.reason}"
        for alarm in trial.matching.false_alarms:
            yield f"{where} false {describe(alarm)} | mover {nearest(alarm, trial.truth, report)}"
        for mover in trial.matching.missed:
            yield f"{where} miss  {describe(mover)} | detection {nearest(mover, report.detections, report)}"


def rows(options: argparse.Namespace) -> Iterator[Row]:
    settings = dict(map(parse_setting, options.set))
    names, town = options.names or NAMES, None

    def skipped(name: str) -> Row | None:
        for file in NEEDS.get(name, ()):
            if not (DATA / file).is_file():
                return Row(name, "Skipped", "", f"{file} is not in {DATA}; set STREAMSTAP_TEST_DATA", None)
        return None

    for name in (name for name in CASES if name in names):
        if row := skipped(name):
            yield row
            continue
        trials = trials_of(name, options, settings)
        town = trials if name == "town" else town
        if options.verbose:
            sys.stderr.writelines(line + "\n" for line in mistakes(name, trials))
        yield scene_row(name, trials)
        if name in VELOCITY_TARGETS:
            yield velocity_row(name, trials)
        if name in PLACED:
            yield position_row(name, trials)
        if name in TRAFFIC:
            yield from honesty_rows(name, trials)
    if town is not None:
        yield from accuracy_rows(town)
    if "scaling" in names:
        yield from scaling_rows(options, settings)
    if "mountaintop" in names:
        yield from [row] if (row := skipped("mountaintop")) else mountaintop_rows(settings, options.verbose)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"{', '.join(NAMES)} (default: all)")
    add("--seeds", type=int, default=3, metavar="N", help="runs of each scene (default: 3)")
    add("--first-seed", type=int, default=0, metavar="N", help="for scenes that tuning has not seen")
    add("--cpis", type=int, default=12, metavar="N", help="in a run (default: 12); long has a quarter")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a config setting; may be repeated")
    add("--json", action="store_true", help="print JSON instead of the table")
    add("--verbose", action="store_true", help="list each false alarm and miss on standard error")
    add(
        "--cache", type=Path, metavar="DIR", help="keep the simulated cubes here: about 1.5 GB, never removed"
    )
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in NAMES]:
        parser.error(f"there is no scene {unknown[0]!r}; choose from {', '.join(NAMES)}")
    if min(options.seeds, options.cpis) < 1:
        parser.error("--seeds and --cpis must be 1 or more")
    return options


def main() -> int:
    options = parse_arguments()
    done: list[Row] = []
    try:
        for row in rows(options):
            if not options.json:
                if not done:
                    print(
                        LINE.format("Name", "Scene", "Target", "Result (FA: false alarms a CPI)", "").rstrip()
                    )
                line = LINE.format(row.name, row.title, row.target, row.result + " ", VERDICTS[row.met])
                print(line.rstrip(), flush=True)
            done.append(row)
    except InputError as error:
        print(f"scenes: {error}", file=sys.stderr)
        return 2
    if options.json:
        method = {key: vars(options)[key] for key in ("seeds", "first_seed", "cpis", "set")}
        print(msgspec.json.format(msgspec.json.encode({"v": 1, **method, "rows": done})).decode())
    return int(any(row.met is False for row in done))


if __name__ == "__main__":
    sys.exit(main())
