"""`check` with an instrument that no profile fits, and `check --rf`."""

from dataclasses import replace

import pytest
from pytest import approx

import benchtools
from tests.benches import CUBIC, TWO_TONE, bench, measure, pim_bench, reaching, simulated, watch, write

QUICK = {"visa": {"timeout": 0.15}}


def renamed(name, identity="Acme & Co.,X1 (rev. 2),SIMULATED9,1"):
    return lambda simulation: setattr(simulation.instruments[name], "identity", identity)


def sent_to(outcome, name):
    return [unit for to, message in outcome.messages if to == name for unit in message.split(";")]


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("name", "lab", "base"),
    [
        ("source 1", bench(sources=["E8257D", "N5181B"], **QUICK), "keysight-psg"),
        ("source 1", bench(sources=["DSG830", "N5181B"], **QUICK), "rigol-dsg800"),
        ("analyzer", bench(analyzer="FSV-7", **QUICK), "rs-analyzer"),
    ],
)
def test_an_unknown_instrument_gets_a_draft_that_runs_once_it_is_vouched_for(name, lab, base, tmp_path):
    path = write(tmp_path / "bench.toml", lab)
    first = watch(lambda: benchtools.check(path), renamed(name))
    [found] = [each for each in first.result.instruments if each.draft]
    assert (first.result.ok, found.name, found.trials) == (False, name, ())
    assert all(unit.split()[0].endswith("?") for unit in sent_to(first, name))
    text = found.draft.read_text()
    assert f'extends = "{base}"' in text
    assert "still a draft" in str(measure(tmp_path, TWO_TONE, lab, renamed(name)).error)

    agreed = watch(lambda: benchtools.check(path, yes=True), renamed(name))
    [tried] = [each for each in agreed.result.instruments if each.draft]
    assert tried.draft == found.draft
    assert {"works"} <= {trial.outcome for trial in tried.trials} <= {"works", "lacking", "not tried"}
    assert not agreed.rf_was_on

    found.draft.write_text(text.replace("draft = true\n", ""))
    assert measure(tmp_path, TWO_TONE, lab, renamed(name)).first.oip3_dbm == approx(35, abs=0.15)


def test_a_supply_at_a_sources_address_is_only_ever_queried_even_with_yes(tmp_path):
    def supply(simulation):
        renamed("source 1", "RIGOL TECHNOLOGIES,DP712,1,1")(simulation)
        table = simulation.instruments["source 1"]._table
        for key in [key for key in table if "FREQ" in key[0]]:
            del table[key]

    outcome = watch(lambda: benchtools.check(write(tmp_path / "b.toml", bench(**QUICK)), yes=True, rf=True), supply)
    assert "nothing but queries" in outcome.result.instruments[0].error
    assert all(unit.endswith("?") for unit in sent_to(outcome, "source 1"))
    assert not outcome.rf_was_on
    assert not (tmp_path / "drivers").exists()


def failures(tmp_path, before=None, **options):
    outcome = watch(lambda: benchtools.check(write(tmp_path / "b.toml", bench(**options)), rf=True), before)
    return outcome, [trial.what for trial in outcome.result.rf if not trial.ok]


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("source", "analyzer"), [("N5182B", "N9020A"), ("8648C", "E4407B"), ("DSG830", "SSA3021X"), ("SML03", "N9918A")]
)
def test_sound_instruments_pass_with_rf_and_the_transcript_says_so(source, analyzer, tmp_path):
    faults = {"hostile": True, "analyzer": {"attenuator_error": 0.5}}
    outcome, failed = failures(tmp_path, sources=[source], analyzer=analyzer, simulator=faults, **QUICK)
    assert (outcome.result.ok, failed, len(outcome.result.rf)) == (True, [], 9)
    assert not outcome.world.emissions
    assert "source 1 = RF off: OK" in outcome.result.transcript.read_text()


def _shows_only(key, change):
    """The instrument reads the setting back, and works with another."""

    def tamper(simulation):
        instrument = simulation.instruments["analyzer"]
        real = instrument._measure

        def measure_otherwise():
            shown, instrument.state[key] = instrument.state[key], change(instrument.state[key])
            try:
                return real()
            finally:
                instrument.state[key] = shown

        instrument._measure = measure_otherwise

    return tamper


def _emits(change):
    def tamper(simulation):
        real = simulation.world.emit
        simulation.world.emit = lambda source, emission: real(source, change(emission, simulation.world))

    return tamper


@pytest.mark.parametrize(
    ("what", "tamper"),
    [
        (
            "level steps",
            _emits(lambda now, _: now and replace(now, level_dbm=-28 if now.level_dbm == -33.5 else now.level_dbm)),
        ),
        ("frequency", _emits(lambda now, _: now and replace(now, frequency_hz=1e9))),
        ("RF off", _emits(lambda now, world: now or world.emissions.get(0))),
        ("RBW", _shows_only("rbw", lambda rbw_hz: 3 * rbw_hz)),
        ("noise against attenuation", _shows_only("attenuation", lambda _: 10.0)),
        ("noise floor", _shows_only("average", lambda _: "LOG")),
    ],
)
def test_an_instrument_that_only_says_that_it_obeys_is_caught(what, tamper, tmp_path):
    outcome, failed = failures(tmp_path, tamper, sources=["N5181B"])
    assert what in failed
    assert not outcome.result.ok


def test_a_broken_attenuator_is_caught(tmp_path):
    assert failures(tmp_path, simulator={"analyzer": {"attenuator_error": 4}})[1] == ["attenuator"]


def test_rf_is_asked_for_and_an_amplifier_left_in_place_is_never_driven(tmp_path, cli):
    lab = bench(CUBIC | {"gain": 50})
    with simulated(lab) as simulation:
        path = write(tmp_path / "b.toml", reaching(simulation, lab))
        with pytest.raises(benchtools.InputError, match="no DUT connected"):
            benchtools.check(path, rf=True)
        assert simulation.world.highest_input_dbm < -200
        status, found, _ = cli("check", "--bench", path, "--rf", "--yes", "--json")
    assert (status, found["ok"]) == (3, False)
    assert "Take the DUT out" in found["rf"][0]["detail"]
    assert simulation.world.highest_output_dbm < 1


def test_a_pim_bench_is_told_how_to_be_checked(tmp_path):
    with pytest.raises(benchtools.InputError, match="without the boosters"):
        benchtools.check(write(tmp_path / "b.toml", pim_bench([])), rf=True)
