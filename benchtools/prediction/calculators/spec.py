"""The two-tone limit that a multicarrier requirement needs."""

from dataclasses import dataclass, replace

from benchtools.errors import InputError
from benchtools.findings import Finding
from benchtools.models.passive import check_slope, odd_term, power_law_device
from benchtools.prediction.channels import channels, single_product_ci_db
from benchtools.prediction.load import Load, equal_carriers
from benchtools.prediction.predict import Prediction, predict
from benchtools.prediction.receive_band import HIGHEST_ZONE, lowest_order
from benchtools.units import Band, to_db

_ANY_CI_DB = 150.0
_HIGHEST_USUAL_ORDER = 15  # a band that only higher orders reach was most likely named by mistake


@dataclass(frozen=True)
class Spec:
    """The two-tone C/I needed, at this slope and by the cubic law. A relaxation is the cubic's figure less ours.

    The `channel` figures count all the IM in the worst channel, and the others one third-order product.
    """

    two_tone_ci_db: float
    two_tone_ci_channel_db: float
    cubic_two_tone_ci_db: float
    cubic_two_tone_ci_channel_db: float
    relaxation_db: float
    relaxation_channel_db: float
    warnings: tuple[Finding, ...] = ()


def spec(slope: float, carriers: int, ci_db: float) -> Spec:
    """Give the two-tone C/I, at the same carrier power, that leaves `ci_db` under this many equal carriers."""
    check_slope(slope)
    load = equal_carriers(carriers, 0.0)

    def needed_db(p: float) -> tuple[float, float]:
        model = odd_term(p, 0.0, 0.0)
        two_db, triple_db = single_product_ci_db(model, True, load)
        single_db = triple_db if triple_db is not None else two_db or 0.0
        return ci_db - single_db, ci_db - channels(model, True, load).worst_ci_db

    ours, cubic = needed_db(slope), needed_db(3.0)
    return Spec(*ours, *cubic, cubic[0] - ours[0], cubic[1] - ours[1])


@dataclass(frozen=True)
class PlanSpec:
    """The two-tone limit that a carrier plan needs, at this slope and by the cubic law."""

    tone_dbm: float
    """Each tone's level in the test."""
    two_tone_ci_db: float
    limit_dbm: float
    limit_dbc: float
    cubic_two_tone_ci_db: float | None
    """None where only higher orders count, of which a cubic has none."""
    relaxation_db: float | None
    warnings: tuple[Finding, ...]


def plan_ci_db(found: Prediction) -> float | None:
    """Give the strongest carrier over the IM in the receive band; or, without such a band, the worst C/I."""
    if found.rx is None:
        return found.worst_ci_db
    return None if found.rx_im_dbm is None else to_db(float(found.load.powers_mw.max())) - found.rx_im_dbm


def plan_spec(slope: float, load: Load, rx: Band | None, ci_db: float, tone_dbm: float | None) -> PlanSpec:
    """Give the two-tone limit that leaves this plan `ci_db`. By default each tone equals its strongest carrier."""
    tone_dbm = to_db(float(load.powers_mw.max())) if tone_dbm is None else tone_dbm

    def predicted(p: float) -> Prediction:
        """Every product follows the two-tone C/I dB for dB, so any one value of that will do."""
        return predict(replace(power_law_device(p, _ANY_CI_DB, tone_dbm), measured_peak_dbm=None), load, rx)

    ours = predicted(slope)
    if (ours_db := plan_ci_db(ours)) is None:
        where = f"in {rx}" if rx else "on a carrier"
        others = "".join(f" {each.message}" for each in ours.warnings if each.code == "even-order-unmeasured")
        raise InputError(f"No odd-order product of this plan lands {where}, so it sets no limit.{others}")
    needed_db, cubic_db = _ANY_CI_DB + ci_db - ours_db, plan_ci_db(predicted(3.0))
    cubic_needs_db = None if cubic_db is None else _ANY_CI_DB + ci_db - cubic_db
    relaxation_db = None if cubic_needs_db is None else cubic_needs_db - needed_db
    warnings = (*ours.warnings, *_far_band(load, rx))
    return PlanSpec(tone_dbm, needed_db, tone_dbm - needed_db, -needed_db, cubic_needs_db, relaxation_db, warnings)


def _far_band(load: Load, rx: Band | None) -> list[Finding]:
    orders = (lowest_order(load.band, rx, zone) for zone in range(1, HIGHEST_ZONE + 1, 2)) if rx else ()
    if (order := min(filter(None, orders), default=0)) <= _HIGHEST_USUAL_ORDER:
        return []
    message = f"Only products of order {order} and above reach {rx}, and IM3 says little of those. Check the band."
    return [Finding("extrapolated", message)]
