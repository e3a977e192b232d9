"""Modulated loads against brute force, users' waveforms as they save them, and bad input."""

import json
import tarfile

import numpy as np
import pytest
from pytest import approx

import benchtools
from benchtools.models.amplifier import Saleh
from benchtools.models.device import Device
from benchtools.prediction.signals.catalogue import named_signal
from benchtools.prediction.signals.linearity import predict_signal, signal_backoff
from tests import signal_truth, time_domain
from tests.benches import FULL, TUBE, bench, measure

SALEH = (2.1587, 1.1517, 4.0033, 9.104)
KNOWN = Device(Saleh(*SALEH), False, "tube", 0.05, -0.6, phase_is_measured=True)


def tube(x):
    return time_domain.pass_through(time_domain.saleh(*SALEH), x)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BENCHTOOLS_HOME", str(folder := tmp_path_factory.mktemp("tube")))
        return measure(folder, FULL | {"dut": {"memoryless": True}}, bench(TUBE)).result


def simulated_tube(x):
    u = np.abs(x) ** 2 * 1000 / (4 * 10**2.4)
    return x * 1000**0.5 / (1 + u) * np.exp(1.0472j * u / (1 + u))


@pytest.mark.parametrize("name", signal_truth.SIGNALS)
def test_each_signals_figures_match_the_time_domain(name):
    output_dbm, truth = signal_truth.true_figures(tube, name, -12, rolloff=0.25, symbols=1 << 15)
    found = predict_signal(KNOWN, named_signal(name, None if name == "ofdm" else 0.25), output_dbm)
    assert found.input_total_dbm == approx(-12, abs=0.03)
    assert [found.aclr_db, found.worst_ci_db] == approx([truth["aclr"], truth["ci"]], abs=0.12)
    assert found.regrowth_db == approx(truth["regrowth"], abs=0.25)  # the reference's own scatter is 0.1 dB
    assert -20 * np.log10(found.evm_percent / 100) == approx(truth["evm"], abs=0.15)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(
    ("name", "key", "limit_db"),
    [("qpsk", "aclr", 30), ("oqpsk", "regrowth", 30), ("64qam", "evm", 30), ("ofdm", "aclr", 45)],
)
def test_the_level_for_a_limit_from_a_bench_run(run, name, key, limit_db):
    advice = benchtools.backoff(run=run, signal=name, **signal_truth.as_limit(key, limit_db))
    assert abs(signal_truth.level_error_db(simulated_tube, name, advice, key, limit_db, 1 << 15)) < 0.1
    assert advice.linear_power_w == approx(10 ** (advice.output_total_dbm / 10 - 3))
    assert (advice.limited_by, advice.warnings) == (key, ())


def test_a_cubics_ofdm_has_the_closed_form():
    """Third-order products of Gaussian noise total 2·(P/OIP3)². Two thirds fall in the band, a sixth beside it."""
    found = benchtools.predict(oip3=40, signal="ofdm", total_power=10)
    assert found.worst_ci_db == approx(60 - 10 * np.log10(2 * 2 / 3), abs=0.01)
    assert found.aclr_db == approx(60 - 10 * np.log10(2 / 6), abs=0.01)
    assert found.regrowth_db == approx(60 - 10 * np.log10(2 / 8), abs=0.02)


def test_the_strictest_limit_holds():
    limits = {"aclr": 30.0, "evm": 35.0, "regrowth": 28.0, "ci": 22.0}
    alone = {key: signal_backoff(KNOWN, named_signal("16qam"), {key: db}).obo_db for key, db in limits.items()}
    together = signal_backoff(KNOWN, named_signal("16qam"), limits)
    assert (together.limited_by, together.obo_db) == ("evm", max(alone.values()))


@pytest.mark.parametrize(
    ("name", "width_hz", "offset_hz"),
    [("LTE 20 MHz", 18e6, 20e6), ("lte-1.4", 1.08e6, 1.4e6), ("nr-100", 98.28e6, 100e6), ("NR20", 19.08e6, 20e6)],
)
def test_presets_have_the_standards_channels(name, width_hz, offset_hz):
    found = benchtools.predict(oip3=40, signal=name, total_power=10)
    assert [found.channel_width_hz, found.channel_offset_hz] == approx([width_hz, offset_hz])
    gap = offset_hz / width_hz - 1  # the cubic's skirt beyond the edge is a parabola
    assert found.aclr_db == approx(60 - 10 * np.log10(2 * (1 - gap) ** 3 / 6), abs=0.02)


def _save(folder, how, x):
    pairs, meta = np.column_stack([x.real, x.imag]), {"core:datatype": how, "core:sample_rate": 8e6}
    if how in ("cf32_le", "ci16_be", "cu8", "archive"):
        parts = {"ci16_be": (pairs * 9000).astype(">i2"), "cu8": np.rint(pairs * 60 + 128).astype("u1")}
        (folder / "w.sigmf-data").write_bytes(parts.get(how, pairs.astype("<f4")).tobytes())
        meta |= {"core:datatype": "cf32_le"} if how == "archive" else {}
        (folder / "w.sigmf-meta").write_text(json.dumps({"global": meta, "captures": [], "annotations": []}))
        with tarfile.open(folder / "w.sigmf", "w") as archive:
            for end in ("meta", "data"):
                archive.add(folder / f"w.sigmf-{end}", f"w/w.sigmf-{end}")
        return folder / {"archive": "w.sigmf", "cu8": "w.sigmf-data"}.get(how, "w.sigmf-meta")
    if how in ("complex", "pairs", "rows"):
        np.save(folder / "w.npy", {"complex": x, "pairs": pairs, "rows": pairs.T}[how])
        return folder / "w.npy"
    lines = {
        "bare": [f"{i:.6f},{q:.6f}" for i, q in pairs],
        "german": ["Zeit;Q;I", *(f"{n};{q:.6f};{i:.6f}".replace(".", ",") for n, (i, q) in enumerate(pairs))],
        "matlab": [f"{i:.6f}{q:+.6f}i" for i, q in pairs],
    }
    (folder / "w.csv").write_text("\r\n".join(lines[how]), encoding="utf-8-sig")
    return folder / "w.csv"


@pytest.mark.parametrize(
    "how", ["cf32_le", "ci16_be", "cu8", "archive", "complex", "pairs", "rows", "bare", "german", "matlab"]
)
def test_a_waveform_reads_the_same_however_it_is_saved(tmp_path, how):
    x = np.round(60 * signal_truth.waveform("16qam", symbols=1024)) / 60  # what eight bits can hold
    power = np.abs(x) ** 2 / np.mean(np.abs(x) ** 2)
    y = x * (1 + 10 ** ((15 - 32) / 10) * (power - np.mean(power**2)))
    path = _save(tmp_path, how, x)
    rate = {} if "sigmf" in path.name else {"sample_rate": "8 MS/s"}
    found = benchtools.predict(oip3=32, iq=path, total_power=15, channel_width=1.35e6, channel_offset=1.35e6, **rate)
    assert found.aclr_db == approx(signal_truth.figures(x, y, "16qam")[1]["aclr"], abs=0.02)
    assert found.bandwidth_hz == approx(1.35e6, rel=0.03) and found.symbol_rate_hz == approx(1e6, rel=0.05)


@pytest.mark.parametrize("cut", ["loops", "cut", "slow"])
def test_a_waveform_that_is_cut_or_sampled_slowly_gives_the_same_level(run, tmp_path, cut):
    x = signal_truth.waveform("qpsk", symbols=1 << 14)
    np.save(tmp_path / "w.npy", {"loops": x, "cut": x[1234:-777], "slow": x[::4]}[cut])
    advice = benchtools.backoff(run=run, iq=tmp_path / "w.npy", aclr=45)
    assert abs(signal_truth.level_error_db(simulated_tube, "qpsk", advice, "aclr", 45, 1 << 14)) < 0.1
    assert [each.code for each in advice.warnings] == ["assumed-channel"]


def test_a_predistorted_waveform_shows_that_the_sign_of_am_pm_is_unknown(run, tmp_path):
    x = signal_truth.waveform("16qam", symbols=4096)
    np.save(tmp_path / "w.npy", x * np.exp(-0.03j * np.abs(x) ** 2))
    found = benchtools.predict(
        run=run, iq=tmp_path / "w.npy", total_power=15, sample_rate=8e6, channel_width=1.35e6, channel_offset=1.35e6
    )
    assert {each.code for each in found.warnings} == {"am-pm-sign", "own-aclr"}
    worse = x * np.exp(0.03j * np.abs(x) ** 2) * 10 ** (found.input_total_dbm / 20)
    assert found.aclr_db == approx(signal_truth.figures(worse, simulated_tube(worse), "16qam")[1]["aclr"], abs=0.4)


def test_a_plans_carriers_can_name_their_signals(run, tmp_path):
    f = np.fft.fftfreq(signal_truth.RATE << 15, 1 / signal_truth.RATE)
    shift = np.exp(2j * np.pi * 0.75 * np.arange(len(f)) / signal_truth.RATE)
    parts = [
        0.2 * signal_truth.waveform("qpsk", 0.35, 1 << 15, 1) / shift,
        0.1 * signal_truth.waveform("16apsk", 0.2, 1 << 15, 2) * shift,
    ]
    y = simulated_tube(sum(parts))
    wanted = [part * np.vdot(part, y) / np.vdot(part, part) for part in parts]
    errors = np.abs(np.fft.fft(y - sum(wanted), norm="forward")) ** 2
    levels = [10 * np.log10(np.mean(np.abs(each) ** 2)) for each in wanted]
    bands = [
        10 * np.log10(errors[np.abs(f - centre) < width / 2].sum())
        for centre, width in ((-0.75, 1.35), (0.75, 1.2), (2.25, 1))
    ]
    rows = (
        "frequency (MHz),power (dBm),bandwidth"
        f" (MHz),signal,roll-off\n1999.25,{levels[0]},1.35,QPSK,\n2000.75,{levels[1]},1.2,16-APSK,20%\n"
    )
    (tmp_path / "plan.csv").write_text(rows)
    found = benchtools.predict(run=run, plan=tmp_path / "plan.csv", rx="2001.75-2002.75 MHz")
    assert found.channel_ci_db == approx(np.subtract(levels, bands[:2]), abs=0.2)
    assert found.rx_im_dbm == approx(bands[2], abs=0.2)
    (tmp_path / "plan.csv").write_text(rows.replace("signal", "note"))
    assert benchtools.predict(run=run, plan=tmp_path / "plan.csv").worst_ci_db < found.worst_ci_db - 1
    (tmp_path / "plan.csv").write_text(rows.replace("QPSK", "QSPK"))
    with pytest.raises(benchtools.InputError, match=r"line 2: .*Did you mean qpsk"):
        benchtools.predict(run=run, plan=tmp_path / "plan.csv")


def test_the_command_gives_the_fixed_keys_and_a_report(run, cli, tmp_path):
    advice = cli("backoff", "--from", run.run, "--signal", "qpsk", "--regrowth", "-30dBc", "--out", "r.html", "--json")[
        1
    ]
    found = cli(
        "predict", "--from", run.run, "--signal", "qpsk", "--total-power", advice["output_total_dbm"], "--json"
    )[1]
    assert found["regrowth_db"] == approx(30, abs=0.02)
    assert [found["aclr_db"], found["evm_percent"]] == approx([advice["aclr_db"], advice["evm_percent"]], abs=0.02)
    assert all(words in (tmp_path / "r.html").read_text() for words in ("CCDF", "predicted spectrum", "no standard"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--signal qspk --aclr 30", "Did you mean qpsk?"),
        ("--signal qpsk --rolloff 35 --aclr 30", "write 0.35"),
        ("--signal qpsk --rolloff -0.1 --aclr 30", "between 0 and 1"),
        ("--signal qpsk --rolloff nan --aclr 30", "between 0 and 1"),
        ("--signal ofdm --rolloff 0.2 --aclr 30", "no roll-off"),
        ("--signal qpsk", "Give a limit"),
        ("--aclr 30", "Add --signal"),
        ("--carriers 1 --ci 20", "--signal"),
        ("--signal qpsk --carriers 4 --ci 20", "--plan"),
        ("--signal qpsk --evm 0", "between 0 and 100"),
        ("--signal qpsk --aclr 30 --channel-width 1MHz", "--symbol-rate"),
        ("--signal qpsk --aclr 30 --symbol-rate 1MHz --channel-offset 1MHz", "overlap"),
        ("--signal qpsk --aclr 30 --symbol-rate 1MHz --channel-offset 1GHz", "Check their units"),
        ("--signal qpsk --regrowth 30 --regrowth-offset 0.5", "the signal itself has only"),
        ("--signal lte-20 --aclr 30 --bandwidth 1MHz", "contradicts"),
        ("--iq empty.csv --aclr 30", "is empty"),
        ("--iq none.npy --aclr 30", "has 0 samples"),
        ("--iq zero.npy --aclr 30", "all zero"),
        ("--iq long.npy --aclr 30", "Cut it"),
        ("--iq nan.npy --aclr 30", "sample 6 is not a number"),
        ("--iq real.npy --aclr 30", "Give complex samples"),
        ("--iq steady.npy --aclr 30", "steady carrier"),
        ("--iq pickled.npy --aclr 30", "no plain array"),
        ("--iq broken.sigmf-meta --aclr 30", "lacks 'core:datatype'"),
        ("--iq missing.sigmf-meta --aclr 30", "no file"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cli, tmp_path, arguments, words):
    arrays = {
        "none": [],
        "zero": [0j] * 999,
        "nan": [1j] * 5 + [np.nan] * 999,
        "real": [1.0] * 999,
        "steady": [1j] * 999,
    }
    for name, array in (arrays | {"pickled": [{}], "long": np.ones(1_100_000 * ("long" in arguments), "c8")}).items():
        np.save(tmp_path / f"{name}.npy", array)
    for name, text in (("empty.csv", ""), ("broken.sigmf-meta", '{"global": {}}'), ("broken.sigmf-data", "")):
        (tmp_path / name).write_text(text)
    status, _, error = cli("backoff", "--lf", 6, *arguments.split())
    assert status == 2 and words in error


def test_bare_symbols_get_a_warning_and_a_level_beyond_reach_a_refusal(run, tmp_path):
    np.save(tmp_path / "w.npy", np.random.default_rng(0).choice([1, 1j, -1, -1j], 2000))
    assert "undersampled" in {
        each.code for each in benchtools.predict(run=run, iq=tmp_path / "w.npy", total_power=10).warnings
    }
    with pytest.raises(benchtools.InputError, match="cannot deliver"):
        benchtools.predict(run=run, signal="ofdm", total_power=23.9)


@pytest.mark.campaign
def test_a_constant_envelope_is_never_advised_past_what_was_measured(tmp_path):
    gan = benchtools.run("wideband", "sim-sspa", settings={"dut.max_input": 10})
    turns = np.convolve(np.repeat(np.random.default_rng(0).choice([-1, 1], 2048), 8), np.hanning(17) / 8, "same")
    np.save("gmsk.npy", np.exp(1j * np.pi / 16 * np.cumsum(turns)))
    advice = benchtools.backoff(run=gan, iq="gmsk.npy", sample_rate="40 MHz", aclr=15)
    assert advice.input_total_dbm <= 10
    assert advice.obo_db == approx(0, abs=0.3)


@pytest.mark.parametrize(("offset", "shift", "is_warned"), [(0, 0, False), (3, 0, True), (0, 128, True)])
def test_a_waveform_with_a_dc_offset_or_off_centre_is_named(offset, shift, is_warned):
    spectrum = np.zeros(2048, complex)
    spectrum[np.arange(-128, 128) + shift] = np.exp(2j * np.pi * np.random.default_rng(0).random(256)) / 16
    np.save("w.npy", np.fft.ifft(spectrum, norm="forward") + offset)
    found = benchtools.predict(oip3=50, iq="w.npy", total_power=25)
    assert ("off-centre" in {each.code for each in found.warnings}) == is_warned
