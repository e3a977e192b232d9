"""What a through leaves with the bench, and what a kind needs to use it."""

from benchtools.config.losses import Loss
from benchtools.kinds.through.analysis import ThroughResult
from benchtools.storage.calibration import Calibration
from benchtools.storage.record import Context

USES_THROUGH = {"through": "none: losses are as declared, and the sources' own IM was not measured"}


class Through(Calibration):
    results: tuple[ThroughResult, ...]

    @property
    def noise_db(self) -> float:
        return max((each.noise_db for each in self.results), default=0.0)

    def path_errors(self, sources: int) -> dict[str, Loss]:
        """Give each path's loss beyond the declared, by name. Each test holds out to its own ninth-order products."""
        by_frequency = {
            result.frequency_hz: result for result in sorted(self.results, key=lambda r: (r.frequency_hz, r.spacing_hz))
        }
        if not by_frequency:
            return {}
        ordered = list(by_frequency.values())
        edges_hz = (
            ordered[0].frequency_hz - 5 * ordered[0].spacing_hz,
            *by_frequency,
            ordered[-1].frequency_hz + 5 * ordered[-1].spacing_hz,
        )
        columns = {"analyzer": [sum(result.analyzer_errors_db) / 2 for result in ordered]}
        columns |= {
            f"source {n + 1}": [result.source_errors_db[n] for result in ordered] for n in range(min(sources, 2))
        }
        return {
            name: Loss((values[0], *values, values[-1]), edges_hz, "the through") for name, values in columns.items()
        }


class WithThrough(Context):
    through: Through | None = None
