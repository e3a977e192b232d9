"""The two-tone limit that a multicarrier requirement needs."""

from dataclasses import dataclass

from benchtools.findings import Finding
from benchtools.models.passive import check_slope, odd_term
from benchtools.prediction.channels import channels, single_product_ci_db
from benchtools.prediction.load import equal_carriers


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
