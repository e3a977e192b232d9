import pytest

from benchtools.bench.consent import Consent, power_question


def asked_again(first, second):
    asked = []
    consent = Consent(lambda question: asked.append(question) or True)
    assert consent.confirm(first) and consent.confirm(second)
    return asked == [first, second]


@pytest.mark.parametrize(
    ("level_dbm", "port", "is_asked"),
    [(31.2, "output", False), (30.1, "output", False), (33.5, "output", True), (30.5, "input", True)],
)
def test_a_yes_covers_one_port_up_to_about_its_level(level_dbm, port, is_asked):
    assert asked_again(power_question(30.5, "output"), power_question(level_dbm, port)) == is_asked


def test_small_rises_do_not_creep_past_what_was_agreed():
    asked = []
    consent = Consent(lambda question: asked.append(question.level_dbm) or True)
    for level_dbm in (31, 32, 33, 34):
        consent.confirm(power_question(level_dbm, "output"))
    assert asked == [31, 33]


def test_plain_words_cover_only_themselves_and_a_no_is_not_remembered():
    assert asked_again("Source 1 was left with 10 dB.", "Source 1 was left with 30 dB.")
    assert not asked_again("Same.", "Same.")
    answers = iter([False, True])
    consent = Consent(lambda _: next(answers))
    assert [consent.confirm("Go?"), consent.confirm("Go?")] == [False, True]
