"""The device of a prediction or a backoff, from what people type."""

from dataclasses import replace

from benchtools.api.arguments import Location, as_count, as_number, as_path
from benchtools.errors import InputError
from benchtools.models.device import Device
from benchtools.models.passive import cubic_device, power_law_device
from benchtools.units import TWO_TONES_DB, Quantity, parse_ci_db, parse_dbm


def one_of(kind: str, **choices: object) -> None:
    """Refuse unless just one of these ways to give the `kind` of thing is used."""
    given = [f"--{name.replace('_', '-')}" for name, value in choices.items() if value is not None]
    if len(given) != 1:
        names = ", ".join(f"--{name.replace('_', '-')}" for name in choices)
        raise InputError(
            f"{' and '.join(given)} each give the {kind}. Keep one."
            if given
            else f"Give the {kind} with one of: {names}."
        )


def typed_device(
    run: Location | None,
    result: int | None,
    slope: float | None,
    two_tone_ci: Quantity | None,
    at: Quantity | None,
    oip3: Quantity | None,
    psat: Quantity | None,
    has_width: bool,
    memoryless: bool,
) -> Device:
    """`has_width` says that the load's width is known."""
    if run is not None:
        from benchtools.api.derive import device_of

        device = device_of(as_path(run, "the run"), pick=as_count(result, "result"), has_width=has_width)
        if memoryless and not (device.memory and device.memory.im3):  # what several spacings show is not overruled
            device = replace(device, memory=None)
    elif oip3 is not None:
        device = cubic_device(parse_dbm(oip3))
    elif slope is None or two_tone_ci is None or at is None:
        raise InputError("--slope goes with a two-tone reading: add --two-tone-ci DB and --at LEVEL (per tone).")
    else:
        device = power_law_device(as_number(slope, "slope"), parse_ci_db(two_tone_ci), parse_dbm(at))
    if psat is None:
        return device
    psat_dbm, lf_db = parse_dbm(psat), None
    if oip3 is not None:
        lf_db = parse_dbm(oip3) + TWO_TONES_DB - psat_dbm
    elif device.lf_total_db is not None and device.psat_dbm is not None:
        lf_db = device.lf_total_db + device.psat_dbm - psat_dbm
    return replace(device, psat_dbm=psat_dbm, lf_total_db=lf_db)


def only_with_a_signal(**options: object) -> None:
    """Refuse any of these, where no signal was given."""
    for name in (name for name, value in options.items() if value is not None):
        raise InputError(f"--{name.replace('_', '-')} is for one modulated signal. Add --signal NAME or --iq FILE.")


def not_with_a_signal(carriers: int | None, **options: object) -> None:
    """Refuse any of these, where a signal was given. It is one carrier."""
    for name in (
        name
        for name, value in (options | {"carriers": None if carriers == 1 else carriers}).items()
        if value is not None
    ):
        raise InputError(
            f"--{name.replace('_', '-')} does not go with one signal. Leave it out; or, for several modulated carriers,"
            " give `predict` a --plan with a column 'signal'."
        )
