"""What the full predictor makes of a carrier plan: one figure of merit, and how easily that is undone."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from benchtools.arrays import Reals
from benchtools.models.device import Device, Model
from benchtools.prediction.channels import channels, driven, noise_mw, sampling_offsets_db, with_noise_db
from benchtools.prediction.load import Load
from benchtools.prediction.plans.carriers import CarrierPlan
from benchtools.prediction.predict import rx_excess_db, with_memory
from benchtools.prediction.receive_band import band_im
from benchtools.prediction.spectrum.orders import im_spectrum
from benchtools.units import Band, to_db

Aim = Literal["ci", "margin", "rx"]
"""The worst C/I, the worst margin over the required C/(N+I), or the least IM in a receive band."""


@dataclass(frozen=True, eq=False)
class Judge:
    """Gives the figures that `predict` would, without their intervals. Arrays are in the order of a plan's rows."""

    device: Device
    rx: Band | None = None
    cn_db: float | None = None
    offsets_db: Reals | None = None
    """With these, named signals are not sampled, and each carrier's quick C/I is moved by so much instead."""
    other_model: Model | None = None
    """It stands in for the device's own, at the same drive."""

    @property
    def aim(self) -> Aim:
        return "rx" if self.rx else "ci" if self.cn_db is None else "margin"

    def driven(self, plan: CarrierPlan) -> tuple[Device, Load]:
        """Give the device that holds for a plan, and the load at its input."""
        device, load = driven(self.device, plan.load)
        return replace(device, model=self.other_model) if self.other_model else device, load

    def quick(self, like: CarrierPlan) -> "Judge":
        """Give a judge for plans like this one that is far quicker where they name their signals."""
        device, load = self.driven(like)
        return replace(self, offsets_db=sampling_offsets_db(device.model, device.weak, load)[like.ranks])

    def ci_db(self, plan: CarrierPlan) -> Reals:
        device, load = self.driven(plan)
        found = with_memory(device, load, channels(device.model, device.weak, load, self.offsets_db is not None))
        if len(load) == 2 and load.all_cw:  # they are judged by the products beside them
            return np.full(2, found.worst_ci_db)
        return found.ci_db[plan.ranks] + (0.0 if self.offsets_db is None else self.offsets_db)

    def margins_db(self, plan: CarrierPlan) -> Reals:
        """Give each carrier's C/(N+I) over what it needs."""
        assert self.cn_db is not None
        noises_mw = noise_mw(plan.bandwidths_hz, self.device.psat_dbm, self.cn_db)
        return with_noise_db(self.ci_db(plan), plan.powers_mw, noises_mw) - plan.needed_db

    def rx_dbm(self, plan: CarrierPlan, rx: Band) -> float:
        device, load = self.driven(plan)
        load = load if self.offsets_db is None else replace(load, signals=())
        return to_db(band_im(device.model, device.even, load, rx)[0]) + rx_excess_db(device, load, rx)

    def merit_db(self, plan: CarrierPlan) -> float:
        """More is better. It has no end where no product lands."""
        if self.rx:
            return -self.rx_dbm(plan, self.rx)
        return float((self.ci_db(plan) if self.cn_db is None else self.margins_db(plan)).min())

    def blurred_merit_db(self, plan: CarrierPlan, blur_hz: float) -> float:
        """Give the merit if CW products also count where they miss a carrier or the receive band by `blur_hz`."""
        if self.rx:
            return -self.rx_dbm(plan, widened(self.rx, blur_hz))
        device, load = self.driven(plan)
        lines, (low_hz, high_hz) = im_spectrum(device.model, load, lines_only=True), load.edges_hz
        near_mw = lines.between(low_hz - blur_hz, high_hz + blur_hz)[0] - lines.between(low_hz, high_hz)[0]
        shares = 10 ** (-self.ci_db(plan) / 10) + np.maximum(near_mw[plan.ranks], 0.0) / plan.powers_mw
        return -to_db(float(shares.max()))


def widened(band: Band, by_hz: float) -> Band:
    return Band(max(band.low_hz - by_hz, 0.0), band.high_hz + by_hz)


def gain_db(after_db: float, before_db: float) -> float:
    """Give the difference of two merits. Two plans with no product at all are equal."""
    return 0.0 if after_db == before_db == math.inf else after_db - before_db
