"""What a run's warnings mean to a customer, who needs the doubt and not the remedy."""

from collections.abc import Collection, Iterable

from benchtools.findings import Finding
from benchtools.results import Figure

_OF_THE_BACKOFF = ("memory-unmeasured", "spacings-short", "bandwidth-unknown")
_REMARKS = {
    "The test did not run to its end.": "incomplete max-on-time",
    "An instrument's calibration had run out, so no part could be accepted.": "calibration-overdue",
    "A limit lies within a result's guard band, so that result does not show on which side it is.": "guard-band",
    "A result's uncertainty reaches past its limit, although its guard band does not.": "thin-margin",
    "A figure that the specification limits could not be measured.": "figure-missing spec-unmeasured no-prediction",
    "A check of the set-up failed, so the test does not judge the part.": "not-judged no-evidence standard-failed",
    "The set-up's own PIM was unknown, or too near the limit.": "residual-pim residual-range residual-high",
    "A signal from outside the part was seen at or near a product.": "spur outside-signal",
    "Some readings lay in the receiver's noise.": "noise-floor",
    "The set-up's own intermodulation was near that of the part.": "source-im analyzer-im",
    "A level was not as it was set.": "unlevelled level-step tone-imbalance not-levelled",
    "The receiver may have misread a level.": "overload attenuator ac-coupled preselector sweep-early spoilt-reading",
    "The signals drifted during the test.": "drift off-frequency reference-unlocked",
    "A test level was not reached.": "level-not-reached limit-stop",
    "The part was driven above the level of the verdict, or of a limit for it.": "slope-above-power limit-passed",
    "The record against time has a gap.": "record-gap",
    "A test condition was not held.": "condition-not-held",
    "The supply did not hold its voltage, or its readings are not plausible.": "supply",
    "The set-up's losses were not fully confirmed.": "calibration-stale calibration-range paths-unsplit",
    "Some results disagree with each other, or with physics.": "implausible gain-mismatch psat-exceeded",
    "The products do not follow the slope that is usual.": "slope-not-3 slope-not-2 slope-unconfirmed",
    "An intercept, the gain or P1dB is less well fixed than usual.": (
        "oip3-uncertain oip2-uncertain gain-uncertain p1db-uncertain coarse-steps coarse-digits starts-compressed"
    ),
    "The part was deep in compression, so its intercept holds for that level alone.": "spot-compressed",
    "The part was not driven to saturation.": "not-saturated",
    "The two sidebands differ.": "asymmetry",
    "The backoff rests on one tone spacing, or on too few.": " ".join(_OF_THE_BACKOFF),
    "A prediction rests on a model that the readings support only in part.": (
        "poor-model extrapolated approximate am-pm-unmeasured am-pm-sign even-order-unmeasured harmonic-zone-unmodelled"
        " order-unmodelled"
    ),
    "The plan's CW carriers were played, but their C/I was not read.": "cw-unread",
    "The plan's signals were played as noise.": "played-as-noise",
    "Some tests in this lot were of another model, or on another set-up.": "lot-mixed",
    "Another test of this serial counts in its lot, in place of this one.": "superseded",
    "The readings of some tests in this lot are missing or damaged.": "test-missing test-damaged",
}
_BY_CODE = {code: remark for remark, codes in _REMARKS.items() for code in codes.split()}
_OF_THE_LABORATORY = frozenset(
    ("file-held", "not-restored", "status-unknown", "guard-weakened", "condition-by-hand", "calibration-not-kept")
)
"""These have no bearing on any result."""
_OTHER = "The laboratory's record of this test holds a further caution."


def remarks_on(findings: Iterable[Finding], judged: Collection[Figure] = ()) -> list[str]:
    """`judged` are the figures that have limits. If there are any, the document shows no others."""
    has_no_backoff = bool(judged) and not any(each.is_of_the_backoff for each in judged)
    unsaid = _OF_THE_LABORATORY.union(_OF_THE_BACKOFF if has_no_backoff else ())
    codes = (each.code for each in findings if each.severity == "warning" and each.code not in unsaid)
    return list(dict.fromkeys(_BY_CODE.get(code, _OTHER) for code in codes))
