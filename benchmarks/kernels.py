"""Spectra, buildings and the published generator, each on one thread beside its peer."""

import statistics
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import torch
from peers import opensees_drifts, textbook_generator

import gmgm
from gmgm.models.model import open_model
from gmgm.models.paper.design import STYLE_SIZES, PaperDesign
from gmgm.models.paper.style import StyleGenerator
from gmgm.models.parts.bands import Bands
from gmgm.motions.filters import PostProcessing
from gmgm.registry.models import SHIPPED_FOLDER
from gmgm.structures import ShearBuilding

ROOT = Path(__file__).parents[1]
Work = tuple[Callable[[], object], int]  # a call, and how many items it does


def rates(works: dict[str, Work], repeats: int = 5) -> dict[str, float]:
    """Median items a second of CPU time. The calls take turns, to meet the same load; the first turn warms up."""
    found: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(repeats + 1):
        for name, (call, items) in works.items():
            started = time.process_time()
            call()
            found[name].append(items / (time.process_time() - started))
    return {name: statistics.median(values[1:]) for name, values in found.items()}


def motions(count: int) -> gmgm.Motions:
    return open_model(SHIPPED_FOLDER / "cs-gmgm").generate(6.8, 10.9, 356, count, seed=1)


def spectra() -> Iterator[str]:
    import pyrotd
    from gmspy import elas_resp_spec

    pyrotd.processes = 1
    single, periods = motions(1024), np.geomspace(0.05, 10, 100)
    double = gmgm.Motions(single.acceleration.astype(np.float64), single.dt)
    names, few = [f"SA({period})" for period in periods], double.acceleration[:24, 0]
    speed = rates(
        {
            "single": (lambda: gmgm.measure(single, names, upsample=1), len(single)),  # as gmspy does
            "double": (lambda: gmgm.measure(double, names, upsample=1), len(double)),
            "default": (lambda: gmgm.measure(single, names), len(single)),
            "gmspy": (lambda: [elas_resp_spec(0.01, trace, periods) for trace in few], len(few)),
            "pyrotd": (lambda: [pyrotd.calc_spec_accels(0.01, trace, 1 / periods) for trace in few], len(few)),
        }
    )
    theirs = np.array([elas_resp_spec(0.01, trace, periods)[:, 0] for trace in few])
    gap = abs(gmgm.measure(single, names, upsample=1).to_numpy()[: len(few)] / theirs - 1).max()
    peer = max(speed["gmspy"], speed["pyrotd"])
    yield f"Spectra of 8,192 samples at 100 periods, a second: gmspy {speed['gmspy']:.0f}, pyrotd {speed['pyrotd']:.0f}"
    for kind in ("single", "double"):
        yield f"  gmgm in {kind} precision: {speed[kind]:,.0f}, {speed[kind] / peer:.1f} times the faster peer"
    yield f"  largest difference of single precision from gmspy: {gap:.1e}"
    yield f"  by default, with short periods refined: {speed['default']:,.0f}, {speed['default'] / peer:.1f} times"


def rotd() -> Iterator[str]:
    import pyrotd

    pyrotd.processes = 1
    pairs = gmgm.load_model("cs-gmgm-3c@pretrained").generate(np.linspace(5.5, 7.5, 256), 15, 400, seed=1)
    few = pairs.acceleration[::32, :2].astype(np.float64)

    def theirs(pairs: np.ndarray, periods: np.ndarray, **options: object) -> np.ndarray:
        each = [pyrotd.calc_rotated_spec_accels(0.01, *pair, 1 / periods, 0.05, [50, 100], **options) for pair in pairs]
        return np.array([result.spec_accel for result in each])

    def converged(pairs: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """pyrotd's response is periodic, and by default has ten samples a period. Zeros and a finer step mend that."""
        return theirs(np.pad(pairs, ((0, 0), (0, 0), (0, 8192))), periods, max_freq_ratio=20)

    for periods in np.geomspace(0.1, 5, 10), np.geomspace(0.01, 10, 21), np.geomspace(0.01, 10, 100):
        names = [f"SA({period}):{component}" for period in periods for component in ("RotD50", "RotD100")]
        works = {
            "gmgm": (partial(gmgm.measure, pairs, names), len(pairs)),
            "at its defaults": (partial(theirs, few, periods), len(few)),
            "converged": (partial(converged, few[::4], periods), len(few[::4])),
        }
        speed = rates(works, repeats=3)
        yield f"RotD at {len(periods)} periods from {periods[0]:g} s, pairs a second: gmgm {speed['gmgm']:,.0f}"
        for kind in ("at its defaults", "converged"):
            yield f"  pyrotd {kind}: {speed[kind]:.1f}, so gmgm is {speed['gmgm'] / speed[kind]:.0f} times as fast"
    ours = gmgm.measure(pairs, names).to_numpy()[::32].reshape(len(few), -1, 2)[:, ::3].reshape(len(few), -1)
    for kind, values in {
        "converged": converged(few, periods[::3]),
        "at its defaults": theirs(few, periods[::3]),
    }.items():
        gap = abs(ours / values - 1)
        yield f"  difference from pyrotd {kind}: median {np.median(gap):.2%}, largest {gap.max():.2%}"


def building() -> Iterator[str]:
    table = tomllib.loads((ROOT / "hazard/building.toml").read_text())["building"]
    model, ground = ShearBuilding(**table), motions(1024)
    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, f"{k}.txt") for k in range(8)]
        for file, trace in zip(files, ground.acceleration[:, 0], strict=False):
            np.savetxt(file, trace)
        speed = rates(
            {
                "gmgm": (lambda: model.respond(ground), len(ground)),
                "peer": (lambda: [opensees_drifts(table, file, 0.01, 8192, 1) for file in files], len(files)),
            }
        )
        converged = np.array([opensees_drifts(table, file, 0.01, 8192, 20) for file in files])
    gap = abs(model.respond(ground).to_numpy()[: len(files), :5] / converged - 1).max()
    yield f"Five storeys, 8,192 samples, analyses a second: OpenSeesPy at the record's step {speed['peer']:.1f}"
    yield f"  gmgm: {speed['gmgm']:,.0f}, {speed['gmgm'] / speed['peer']:.0f} times the peer"
    yield f"  largest drift difference from OpenSeesPy at a twentieth of the step: {gap:.2%}"


@torch.inference_mode()
def generator() -> Iterator[str]:
    torch.manual_seed(0)
    network = StyleGenerator(False, PostProcessing(), PaperDesign(**STYLE_SIZES)).eval()
    for layer in network.layers:  # zero until trained
        layer.bias.normal_(0, 0.3)
        layer.strength.normal_(0, 0.3)
    labels = torch.randn(network.batch, 4)

    def ours(batch: int) -> tuple[torch.Tensor, torch.Tensor]:
        fake = network(labels[:batch], np.random.default_rng(0))
        return fake.waveforms, fake.labels[:, 3]

    def textbook() -> tuple[torch.Tensor, torch.Tensor]:
        return textbook_generator(network, labels[:25], np.random.default_rng(0))

    speed = rates({"gmgm": (lambda: ours(network.batch), network.batch), "peer": (textbook, 25)}, repeats=15)
    gap = max(float((a - b).abs().max() / b.abs().max()) for a, b in zip(ours(25), textbook(), strict=True))
    yield "The paper's CS generator, waveforms a second"
    yield f"  peer, our writing of the authors' form (a weight for each sample, 25 to a batch): {speed['peer']:.1f}"
    yield f"  gmgm: {speed['gmgm']:.0f}, {speed['gmgm'] / speed['peer']:.1f} times the peer; outputs within {gap:.0e}"


def pipeline() -> Iterator[str]:
    model, count = open_model(SHIPPED_FOLDER / "cs-gmgm"), 2048
    periods = tomllib.loads((ROOT / "hazard/example1.toml").read_text())["spectra"]["periods"]
    made, names = motions(count), ["PGV", *(f"SA({period})" for period in periods)]
    bands = [torch.randn(64, number, rate, dtype=torch.complex64) for rate, number in Bands().groups]
    spectrum = torch.randn(64, 4097, dtype=torch.complex64)

    def ffts() -> None:
        for _ in range(count // 64):
            for group in bands:
                torch.fft.fft(group)
            torch.fft.irfft(spectrum)

    speed = rates(
        {
            "generation": (lambda: model.generate(6.8, 10.9, 356, count, seed=1), count),
            "measures": (lambda: gmgm.measure(made, names, upsample=1), count),
            "FFTs alone": (ffts, count),
        }
    )
    times = (1 / speed["generation"] + 1 / speed["measures"]) * speed["FFTs alone"]
    yield "Microseconds a waveform: " + ", ".join(f"{name} {1e6 / rate:.0f}" for name, rate in speed.items())
    yield f"  generation, PGV and 20 periods cost {times:.1f} times their FFTs"
