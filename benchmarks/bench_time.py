"""Bench time on the simulator's clock, and host time, beside a plain pyvisa script."""

import contextlib
import shutil
import socket
import time
from unittest import mock

import numpy as np
import pyvisa

import benchtools
from benchtools.storage.readings_file import read_readings
from tests.benches import CUBIC, PIM, SHIPPED_BENCHES, TWO_TONE, bench, measure, pim_bench, simulated

ANALYZER = {"analyzer": {"noise_dbm_hz": -152, "toi": 15}}
SIGMA_DB = 0.1


def least_s(noise_dbm_hz, levels_dbm):
    return np.maximum(37.7 * 10 ** ((noise_dbm_hz - levels_dbm) / 10) / SIGMA_DB**2, 0.01)


RMS = ":POW:ATT 10;:DET:TRAC AVER;:AVER:TYPE RMS"


@contextlib.contextmanager
def plain_bench(lab, tones_hz, first_dbm, attenuation, time_s, rbw_hz):
    """One fixed setting, no checks, nothing stored. Gives the simulation, the sources, and a way to read a line."""
    with simulated(lab) as simulation:
        manager = pyvisa.ResourceManager("@py")
        *sources, analyzer = links = [
            manager.open_resource(r, read_termination="\n", write_termination="\n")
            for r in simulation.resources.values()
        ]
        for link in links:
            link.visalib.sessions[link.session].interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for source, tone_hz in zip(sources, tones_hz, strict=True):
            source.query(f":FREQ {tone_hz};:POW {first_dbm};:OUTP ON;*OPC?")
        analyzer.query(
            f":INIT:CONT OFF;:FREQ:SPAN 0;:BAND {rbw_hz};:SWE:POIN 101;:SWE:TIME {time_s};{attenuation};*OPC?"
        )

        def read_dbm(line_hz):
            analyzer.write(f":FREQ:CENT {line_hz}")
            analyzer.query(":INIT;*OPC?")
            return 10 * np.log10(np.mean(10 ** (analyzer.query_ascii_values(":TRAC? TRACE1", container=np.array) / 10)))

        yield simulation, sources, read_dbm
        for link in links:
            link.close()


def plain_script(lab, tones_hz, lines_hz, set_dbm, attenuation, time_s, rbw_hz):
    """A stepped sweep. Gives the bench's time, and the host's for a reading."""
    with plain_bench(lab, tones_hz, set_dbm[0], attenuation, time_s, rbw_hz) as (simulation, sources, read_dbm):
        began_s = time.perf_counter()
        for level_dbm in set_dbm:
            for source in sources:
                source.query(f":POW {level_dbm};*OPC?")
            for line_hz in lines_hz:
                read_dbm(line_hz)
        return simulation.now(), (time.perf_counter() - began_s) / (len(set_dbm) * len(lines_hz))


def plain_two_tone(levels_dbm, time_s, rbw_hz, with_im5=False):
    lines_hz = [1999.5e6, 2000.5e6, 1998.5e6, 2001.5e6, *([1997.5e6, 2002.5e6] * with_im5)]
    return plain_script(bench(simulator=ANALYZER), lines_hz[:2], lines_hz, levels_dbm + 6.5, RMS, time_s, rbw_hz)


def compared(ours_s, limit_s, plain_s):
    return (
        f"{ours_s:.1f} s; {ours_s / limit_s:.2f} x the limit of {limit_s:.2f} s; the plain script takes"
        f" {plain_s / ours_s:.2f} x as long"
    )


def instrument_time(folder):
    name, start, stop, repeats = "the reference sweep", -24, -6, 40
    levels_dbm = np.arange(start, stop + 1.0)
    im3_s = least_s(-142, 3 * (levels_dbm + 20) - 70 - 30)
    procedure = TWO_TONE | {"two_tone": {"start": start, "stop": stop}}
    runs = [
        measure(folder, procedure, bench(CUBIC, simulator=ANALYZER | {"seed": seed})).result for seed in range(repeats)
    ]
    # Its RBW keeps the noise 20 dB under the weakest product, so that it need subtract none.
    plain_s, _ = plain_two_tone(levels_dbm, im3_s[0], 37.7 / im3_s[0])
    yield (
        name,
        compared(np.mean([run.record.bench_time_s for run in runs]), 2 * im3_s.sum() + 0.04 * len(levels_dbm), plain_s),
    )
    tables = [read_readings(run.run).query("role == 'data' and line in ('im3_lower', 'im3_upper')") for run in runs]
    errors_db = np.concatenate(
        [
            (t["level_dbm"] - 3 * (t["input_dbm"] + 20) + 70).to_numpy()[-2 * len(levels_dbm) :].reshape(-1, 2).T
            for t in tables
        ]
    )
    yield (
        f"{name}, IM3 over {repeats} runs",
        (
            f"RMS error {np.sqrt(np.mean(errors_db**2)):.3f} dB; standard deviation "
            f"{np.sqrt(errors_db[:, :9].var(axis=0, ddof=1).mean()):.3f} dB over the nine weakest levels"
        ),
    )
    levels_dbm, lab = np.arange(33, 44.0), pim_bench([{"im3": -100, "slope": 2.4}], -150)
    pim_s = least_s(-154, -101 + 2.4 * (levels_dbm - 43))
    ours_s = measure(folder, PIM | {"slope": {"start": 33, "stop": 43}}, lab).result.record.bench_time_s
    plain_s, _ = plain_script(lab, [1930e6, 1990e6], [1870e6], levels_dbm - 42, ":INP:ATT 0;:DET RMS", pim_s[0], 10)
    yield "PIM sweep", compared(ours_s, pim_s.sum(), plain_s)


def host_time(folder):
    ours_s, plain_s = [], []
    procedure, stamps_s = TWO_TONE | {"two_tone": {"start": -24, "stop": -6, "max_order": 3}}, []

    def stamp(reading, *_):
        if reading.role == "data":
            stamps_s.append(time.perf_counter())

    for _ in range(21):
        stamps_s.clear()
        measure(folder, procedure, bench(simulator=ANALYZER), progress=stamp)
        ours_s.append((stamps_s[-1] - stamps_s[0]) / (len(stamps_s) - 1))
        plain_s.append(plain_two_tone(np.arange(-24, -5.0), 4, 10)[1])
    low, median, high = np.quantile(np.divide(ours_s, plain_s), [0.25, 0.5, 0.75])
    yield "a reading", f"{1e3 * np.median(ours_s):.2f} ms, and the bare script's {1e3 * np.median(plain_s):.2f} ms"
    yield "median of 21 pairs", f"{median:.2f} x; quartiles {low:.2f} and {high:.2f}"


def _computing_s(procedure, folder, is_recorded):
    """Give this thread's computing time for one run with no report. The simulator has threads of its own."""
    shutil.rmtree(folder, ignore_errors=True)
    patches = {"benchtools.reports.run_page.run_page": lambda *_: ""}
    if not is_recorded:
        patches["benchtools.instruments.links.session.TappedLink"] = lambda link, *_: link
        patches["benchtools.api.recording.TappedClock"] = lambda clock, _: clock
        patches["benchtools.storage.transcript.Transcript.__call__"] = lambda *_: None
    with contextlib.ExitStack() as stack:
        for target, stand_in in patches.items():
            stack.enter_context(mock.patch(target, stand_in))
        began_s = time.thread_time()
        benchtools.run(procedure, SHIPPED_BENCHES[procedure], out=folder)
        return time.thread_time() - began_s


def transcript(folder):
    run = folder / "run"
    for procedure in SHIPPED_BENCHES:
        _computing_s(procedure, run, True)
        size_mb, replay = sum(x.stat().st_size for x in run.rglob("scpi.log")) / 1e6, benchtools.replay(run)
        # Whatever else the computer does only ever adds time, so the least of several runs is the truest.
        pairs_s = [(_computing_s(procedure, run, True), _computing_s(procedure, run, False)) for _ in range(7)]
        recorded_s, bare_s = np.min(pairs_s, axis=0)
        yield procedure, f"{recorded_s / bare_s - 1:+.1%}; {size_mb:.2f} MB; same: {replay.same}"
