"""Small, seeded runs of the paper's experiments, and the command that reports them."""

import json
import math
from functools import cache

import numpy as np
import pytest
import scipy.stats
from locations import measured_file
from processes import run
from threadpoolctl import threadpool_limits

pytest.importorskip("matplotlib")

from locations import FIXTURES

from streamstap import lr_kron
from streamstap.evaluation.measured import GOTCHA_FILES
from streamstap.evaluation.reproduce import auc, corruption, grounds, load, residual, sinr_loss, trained
from streamstap.evaluation.reproduce.interface import Claim, Curve, Estimate, Options, Outcome
from streamstap.evaluation.reproduce.intervals import mean_of, share_of
from streamstap.evaluation.reproduce.results import write_picture, write_results

FIXTURE = FIXTURES / "reproduce_v1.json"


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@cache
def outcome(name):
    return load(name)(Options(quick=True))


def figures(name, quantity, method):
    (curve,) = (it for it in outcome(name).curves if (it.y_name, it.method) == (quantity, method))
    return {x: y.value for x, y in zip(curve.x, curve.y, strict=True)}


def verdict(name, words):
    (claim,) = (claim for claim in outcome(name).claims if words in claim.statement)
    return claim.holds


def test_the_snapshots_have_the_stated_power_and_spatial_eigenvalues():
    clutter = grounds.clutter(np.random.default_rng(0), grounds.synthetic_ground(), 4000, 1 / 900)
    values = np.linalg.eigvalsh(np.einsum("naq,nbq->ab", clutter, clutter.conj()))
    assert np.mean(np.abs(clutter) ** 2) == pytest.approx(1000, rel=0.05)
    assert values / values[-1] == pytest.approx([0, 1 / 900, 1], rel=0.05, abs=1e-12)


def test_the_trained_filters_are_the_papers_matrices():
    data = grounds.snapshots(np.random.default_rng(0), grounds.synthetic_ground(), 41, 1 / 900)
    fit = lr_kron(data)
    p_a, p_b = (basis @ basis.conj().T for basis in (fit.spatial_basis, fit.temporal_basis))
    matrices = {
        "kron": np.kron(np.eye(3) - p_a, np.eye(150) - p_b),
        "spatial": np.kron(np.eye(3) - p_a, np.eye(150)),
        "joint": np.eye(450) - np.kron(p_a, p_b),
    }
    for name, apply in trained.train(data, list(matrices)).items():
        error = apply(data).reshape(41, -1) - data.reshape(41, -1) @ matrices[name].T
        assert np.mean(np.abs(error) ** 2) < 1e-3, name


def test_kron_stap_is_at_the_noise_floor_from_one_sample_and_lr_stap_is_not():
    # The spatial null passes two thirds of the noise.
    assert figures("residual", residual.RESIDUAL, "spatial")[1] == pytest.approx(-1.76, abs=0.15)
    assert figures("residual", residual.EXCESS, "kron")[1] < 0.2
    assert figures("residual", residual.EXCESS, trained.LR_STAP)[10] > 20
    assert all(claim.holds for claim in outcome("residual").claims)


def test_the_objective_converges_from_cold_and_from_warm():
    assert verdict("convergence", "never grows")
    assert verdict("convergence", "warm start")


def test_kron_detects_better_than_lr_stap_but_is_blind_in_the_clutter_band():
    assert figures("auc", auc.ANYWHERE, "kron")[100] > 0.85
    assert figures("auc", auc.ANYWHERE, trained.LR_STAP)[100] < 0.65
    assert figures("auc", auc.IN_BAND, "kron")[100] == pytest.approx(0.5, abs=0.07)
    assert figures("auc", auc.IN_BAND, "whiten")[100] > 0.85
    assert verdict("auc", "kron has a higher AUC than spatial")
    assert not verdict("auc", "optimum")


def test_bright_movers_in_training_cost_lr_stap_more_than_kron():
    def lost(method):
        clean, bright = (figures("corruption", it, method) for it in (corruption.CLEAN, corruption.BRIGHT))
        return clean[100] - bright[100]

    assert abs(lost("kron")) < 0.01 < lost(trained.LR_STAP)


def test_sinr_loss_follows_the_theory():
    assert figures("sinr_loss", sinr_loss.LOW_RANK, trained.LR_STAP)[250] == pytest.approx(25 / 250, rel=0.2)
    assert all(0 < loss < 1 / n for n, loss in figures("sinr_loss", sinr_loss.SPATIAL, "spatial").items())
    temporal = figures("sinr_loss", sinr_loss.TEMPORAL, "κ = 0.097")
    assert temporal[250] == pytest.approx(0.097 * 25 / 250, rel=0.25)


def test_the_loss_is_that_of_the_dense_covariance():
    ground, random = grounds.synthetic_ground(), np.random.default_rng(0)
    a = (grounds.SPATIAL_BASIS * [1, 1 / 900, 0]) @ grounds.SPATIAL_BASIS.conj().T
    covariance = np.kron(a, (ground.basis * ground.values) @ ground.basis.conj().T) + np.eye(450)
    target = np.kron(grounds.SPATIAL_BASIS[:, 2], grounds.tones(np.array([40.3]))[0])
    weights = target + 1e-3 * grounds.noise(random, 450)
    sinr = abs(np.vdot(weights, target)) ** 2 / np.vdot(weights, covariance @ weights).real
    best = np.vdot(target, np.linalg.solve(covariance, target)).real
    found = sinr_loss.loss(weights.reshape(1, 3, -1), target.reshape(1, 3, -1), ground, 1 / 900)
    assert found == pytest.approx([1 - sinr / best])


def test_the_auc_is_the_mann_whitney_statistic():
    absent, present = np.random.default_rng(0).integers(0, 9, (2, 50)) + np.array([[0.0], [2.0]])
    expected = scipy.stats.mannwhitneyu(present, absent).statistic / 50**2
    assert auc.area_under_roc(absent, present) == pytest.approx(expected)


def test_the_intervals_are_students_and_wilsons():
    assert mean_of([1, 2, 3]).high == pytest.approx(2 + 4.303 / math.sqrt(3), abs=1e-3)
    assert share_of(0, 10).high == pytest.approx(1.96**2 / (10 + 1.96**2), abs=1e-3)


@pytest.mark.parametrize("name", ["residual", "auc", "corruption", "sinr_loss", "enhancement", "images"])
@pytest.mark.slow
def test_each_experiment_draws_itself(name, tmp_path):
    write_picture(outcome(name), tmp_path / "picture.png")
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_one_training_bin_lifts_the_movers_out_of_the_image_for_kron_stap_and_not_for_lr_stap():
    methods = "original", "kron", "spatial", "lr_stap, rank 25"
    original, kron, spatial, lr_stap = (figures("images", "movers over background, dB", it) for it in methods)
    assert min(kron[1], spatial[1]) > original[1] + 15
    assert lr_stap[1] < original[1] + 3 < lr_stap[100]


def test_the_results_file_keeps_its_first_version(tmp_path):
    curve = Curve("a case", "kron", "n", range(1, 3), "AUC", [Estimate(0.5, 0.25, 0.75), mean_of([1])])
    example = Outcome("A title", [curve], [Claim("It is so", np.True_, "a figure")], print)
    write_results({"example": example}, Options(quick=True, seed=3), tmp_path / "results.json")
    written, kept = (json.loads(path.read_text("utf-8")) for path in (tmp_path / "results.json", FIXTURE))
    assert written | {"streamstap": kept["streamstap"]} == kept


def test_the_command_writes_a_picture_and_the_figures_of_its_seed(tmp_path):
    out = tmp_path / "new" / "folder"
    result = run("reproduce", "--out", out, "--quick", "--only", "convergence", "--seed", 1)
    assert result.returncode == 0, result.stderr
    assert "convergence: 100%" in result.stderr
    assert sorted(path.name for path in out.iterdir()) == ["convergence.png", "results.json"]
    claims = json.loads((out / "results.json").read_text("utf-8"))["experiments"]["convergence"]["claims"]
    assert f"{sum(claim['holds'] for claim in claims)} of {len(claims)} claims hold" in result.stdout
    assert [it["evidence"] for it in claims] != [it.evidence for it in outcome("convergence").claims]


@pytest.mark.parametrize(
    ("flag", "value", "words"),
    [
        ("--only", "nothing", "--only takes residual"),
        ("--out", GOTCHA_FILES[0], "give --out a folder"),
        ("--gotcha", "absent", "is not there"),
        ("--gotcha", ".", "not Gotcha phase history"),
    ],
)
def test_a_mistake_is_refused_before_any_work(flag, value, words, tmp_path):
    for name in GOTCHA_FILES:
        (tmp_path / name).write_text("not a MAT file")
    result = run("reproduce", "--out", "out", flag, value, cwd=tmp_path)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert words in result.stderr
    assert not (tmp_path / "out").exists()


def test_gotcha_files_add_a_learned_ground_to_the_synthetic_one():
    (folder,) = {measured_file(name).parent for name in GOTCHA_FILES}
    claims = load("residual")(Options(quick=True, gotcha=folder)).claims
    assert claims[:2] == outcome("residual").claims
    assert [("Gotcha B" in claim.statement, claim.holds) for claim in claims[2:]] == [(True, True)] * 2
