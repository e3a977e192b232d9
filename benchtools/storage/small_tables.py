"""Path losses and gain settings, from users' files."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from benchtools.config.bench import BenchFile
from benchtools.config.controls import path_name
from benchtools.config.losses import Loss
from benchtools.errors import InputError
from benchtools.files.layout import read_table
from benchtools.files.shipped import beside
from benchtools.files.table import is_frequency, named, required_column
from benchtools.files.text import read_text
from benchtools.units import plain

_OHMS = 50
_NOT_THE_PATH = ("return", "s11", "s22", "phase", "deg", "ang", "angle", "re", "im", "real", "imag", "lin", "linear")
_LOSS = named("loss", "attenuation", "atten", "att", "il", unless=_NOT_THE_PATH)
_GAIN = named("s21", "gain", "transmission", unless=_NOT_THE_PATH)


def declared_losses(bench: BenchFile) -> dict[str, Loss]:
    """Give the loss of each instrument that carries RF, and of each side of each path of a switch."""
    config = bench.config
    carrying = (*config.generators, "analyzer", "meter")
    losses = {name: each.loss for name, each in config.instruments.items() if name in carrying}
    for name, control in (config.controls or {}).items():
        for path, each in (control.paths or {}).items():
            losses[path_name(name, path, "input")] = each.input_loss
            losses[path_name(name, path, "output")] = each.output_loss
    return {
        name: read_loss(beside(bench.path, loss)) if isinstance(loss, str) else Loss((loss,))
        for name, loss in losses.items()
    }


def read_loss(path: Path) -> Loss:
    if re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()):
        frequencies_hz, losses_db = _touchstone(path)
    else:
        table = read_table(path, lambda name: is_frequency(name) or _LOSS(name) or _GAIN(name))
        if not any(table.header) and len(table.header) == 2:
            table.header = ["frequency", "loss"]
        column = required_column(table, "loss", lambda name: _LOSS(name) or _GAIN(name))
        frequencies_hz, losses_db = table.hz(required_column(table, "frequency", is_frequency)), table.decibels(column)
        table.require(frequencies_hz, losses_db)
        if not _LOSS(table.header[column]):
            losses_db = -losses_db
        elif (losses_db < 0).all():
            raise InputError(
                f"{path.name}: every loss is negative, which would be a gain. If these are S21 values, or a "
                "booster's gain is meant, name the column 's21' or 'gain' and give gains their usual sign."
            )
    distinct_hz, index = np.unique(frequencies_hz, return_inverse=True)
    means_db = np.bincount(index, losses_db) / np.bincount(index)
    if not np.isfinite(losses_db).all() or np.abs(losses_db - means_db[index]).max() > 0.1:
        raise InputError(f"{path.name} gives one frequency two losses, or none. Keep one row for each frequency.")
    return Loss(tuple(means_db.tolist()), tuple(distinct_hz.tolist()), path.name)


def _in_the_usual_order(line: str) -> str:
    """Rewrite a Touchstone option line, whose entries may come in any order or be left out."""
    if not line.startswith("#"):
        return line
    text = line[1:].partition("!")[0].upper()
    ohms = re.search(r"\bR\s+(\S+)", text)
    entries = text.replace(ohms[0] if ohms else "", "").split()
    choices = (("GHZ", "MHZ", "KHZ", "HZ"), ("S", "Y", "Z", "G", "H"), ("MA", "DB", "RI"))
    if unknown := set(entries).difference(*choices):
        raise ValueError(f"its option line holds '{min(unknown)}'")
    chosen = [next((entry for entry in entries if entry in each), each[0]) for each in choices]
    return f"# {' '.join(chosen)} R {ohms[1] if ohms else _OHMS}"


def _touchstone(path: Path) -> tuple[np.ndarray, np.ndarray]:
    from skrf.io.touchstone import Touchstone

    not_two_ports = InputError(f"{path.name} is not a two-port file. Save the path alone as .s2p.")
    if path.suffix.lower() not in (".s2p", ".ts"):
        raise not_two_ports
    lines = list(filter(None, map(plain, read_text(path).splitlines())))
    try:
        file = io.StringIO("\n".join(map(_in_the_usual_order, lines)))
        file.name = "path.s2p"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Not skrf.Network, which would first try the file as a pickle.
            touchstone = Touchstone(file)
            frequencies_hz, s = touchstone.get_sparameter_arrays()
        if not len(frequencies_hz):
            raise ValueError("no data")
    except Exception as error:
        raise InputError(f"{path.name} is not a readable Touchstone file ({error}). Export it again.") from error
    if s.shape[1] != 2:
        raise not_two_ports
    if (others := np.ravel(touchstone.z0)[~np.isclose(np.ravel(touchstone.z0), _OHMS, rtol=0.01)]).size:
        raise InputError(
            f"{path.name} is referred to {abs(others[0]):g} ohms, so its S21 is not the loss in a {_OHMS}-ohm bench."
            f" Export it for {_OHMS} ohms, or give the loss as a table of frequency and loss."
        )
    return np.asarray(frequencies_hz), -20 * np.log10(np.maximum(np.abs(s[:, 1, 0]), 1e-15))


def read_gain_settings(path: Path) -> list[tuple[str, float, float]]:
    """Give each row's name, noise figure and IIP3."""
    is_nf, is_iip3, is_name = (
        named("nf", "noise", unless=("floor", "factor", "temperature", "dbm")),
        named("iip3", "ip3", "toi", unless=("output", "out")),
        named("setting", "gain", "name", "attenuation", "mode", "state"),
    )
    table = read_table(path, lambda name: is_nf(name) or is_iip3(name) or is_name(name))
    figures_db, intercepts_dbm = (
        table.decibels(required_column(table, "nf", is_nf)),
        table.decibels(required_column(table, "iip3", is_iip3)),
    )
    table.require(figures_db, intercepts_dbm)
    name = next((index for index, header in enumerate(table.header) if is_name(header)), None)
    names = [f"line {line}" for line in table.lines] if name is None else table.texts(name)
    return list(zip(names, figures_db.tolist(), intercepts_dbm.tolist(), strict=True))
