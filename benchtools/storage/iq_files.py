"""A user's waveform: I and Q from a table, a NumPy file or a SigMF recording."""

import contextlib
import io
import json
import re
import tarfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from benchtools.arrays import Complexes
from benchtools.errors import InputError
from benchtools.files.cells import words
from benchtools.files.layout import read_table
from benchtools.files.table import Table, find_column
from benchtools.files.text import MAX_BYTES, decode, read_bytes
from benchtools.prediction.signals.catalogue import Signal
from benchtools.prediction.signals.recordings import recorded_signal

_I, _Q = {"i", "re", "real", "inphase", "in"}, {"q", "im", "imag", "imaginary", "quadrature"}
_SIGMF_TYPE = re.compile(r"([cr])([fiu])(8|16|32|64)(_le|_be)?")


def read_iq(path: Path) -> tuple[Complexes, float | None]:
    """Give the samples, and their rate in hertz if the file says."""
    suffix = path.suffix.lower()
    if suffix.startswith(".sigmf") or (not path.exists() and Path(f"{path}.sigmf-meta").exists()):
        return _sigmf(path)
    if not (data := read_bytes(path)).strip():
        raise InputError(f"{path.name} is empty. Export the waveform again.")
    if suffix in (".npy", ".npz") or data.startswith(b"\x93NUMPY"):
        return _numpy(path, data), None
    if suffix in (".mat", ".bin", ".wv", ".cfile", ".iq", ".wav"):
        raise InputError(
            f"{path.name} cannot be read. Save I and Q as two columns of CSV, as NumPy's .npy, or as SigMF."
        )
    return _complex_column(data) if _is_complex_text(data) else _table(path), None


def _numpy(path: Path, data: bytes) -> Complexes:
    try:
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if not isinstance(loaded, np.ndarray):
            if len(loaded.files) != 1 or loaded.zip.infolist()[0].file_size > MAX_BYTES:
                raise ValueError(f"it must hold just one array, of {MAX_BYTES / 1e6:.0f} MB at most")
            loaded = loaded[loaded.files[0]]
        array = np.squeeze(loaded)
        if array.dtype.kind not in "cfiu":
            raise ValueError("it holds no numbers")
    except (ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile) as error:
        cause = "it is no plain array" if "pickle" in str(error) else error
        raise InputError(
            f"{path.name} is not a readable NumPy file: {cause}. Save the samples with numpy.save."
        ) from None
    if array.ndim <= 1 and (array.dtype.kind == "c" or not array.any()):
        return np.asarray(array.ravel(), complex)
    if array.ndim == 2 and 2 in array.shape and array.dtype.kind != "c":
        i, q = (array.T if array.shape[1] == 2 else array).astype(float)
        return np.asarray(i + 1j * q)
    raise InputError(
        f"{path.name} holds {array.dtype} of shape {array.shape}. Give complex samples, or I and Q as two columns."
    )


def _is_complex_text(data: bytes) -> bool:
    """One number such as 0.5-0.2i to a line, as MATLAB and NumPy write them."""
    return bool(
        re.match(rb"(\xef\xbb\xbf)?[\s(]*[-+]?[\d.]+(e[-+]?\d+)? ?[-+] ?[\d.]+(e[-+]?\d+)?[ij]", data[:200], re.I)
    )


def _complex_column(data: bytes) -> Complexes:
    def number(cell: str) -> complex:
        with contextlib.suppress(ValueError):
            return complex(cell)
        return complex("nan")  # it is refused with its place

    text = decode(data)[0].lower().replace("i", "j").replace(" ", "")
    return np.array([number(cell) for cell in re.split(r"[\s,;]+", text.strip("\ufeff\r\n,;"))], complex)


def _table(path: Path) -> Complexes:
    table = read_table(path, lambda name: bool((_I | _Q) & set(words(name))))
    columns = _iq_columns(table)
    i, q = (table.numbers(column)[0] for column in columns)
    table.require(i, q)
    return np.asarray(i + 1j * q)


def _iq_columns(table: Table) -> list[int]:
    if len(table.header) == 2 and not any(table.header):
        return [0, 1]
    if not any(table.header):
        raise InputError(f"{table.origin} has {len(table.header)} unnamed columns. Keep two, or name them I and Q.")
    in_phase = find_column(table, "I", lambda name: bool(_I & set(words(name))) and not _Q & set(words(name)))
    return [in_phase or 0, find_column(table, "Q", lambda name: bool(_Q & set(words(name)))) or 0]


def _sigmf_parts(path: Path) -> tuple[bytes, bytes]:
    """Give the metadata and the samples, from an archive or from a pair of files."""
    if path.suffix.lower() != ".sigmf":
        stem = str(path.with_suffix("") if path.suffix.lower().startswith(".sigmf") else path)
        return read_bytes(Path(f"{stem}.sigmf-meta")), read_bytes(Path(f"{stem}.sigmf-data"))
    with tarfile.open(fileobj=io.BytesIO(read_bytes(path)), mode="r:") as archive:
        parts = [
            [each for each in archive if each.isfile() and each.name.endswith(end)]
            for end in (".sigmf-meta", ".sigmf-data")
        ]
        if [len(each) for each in parts] != [1, 1] or parts[1][0].size > MAX_BYTES:
            raise ValueError("the archive must hold just one recording")
        meta, data = (archive.extractfile(each) for [each] in parts)
        assert meta and data
        return meta.read(), data.read()


def _sigmf(path: Path) -> tuple[Complexes, float | None]:
    try:
        text, data = _sigmf_parts(path)
        meta: Any = json.loads(decode(text)[0].lstrip("\ufeff"))
        about = meta["global"]
        if not (kind := _SIGMF_TYPE.fullmatch(about["core:datatype"])) or kind[1] != "c":
            raise ValueError(f"its datatype, {about['core:datatype']}, is not a complex one such as cf32_le")
        if about.get("core:num_channels", 1) != 1:
            raise ValueError("it has several channels")
        if about.get("core:trailing_bytes") or any(each.get("core:header_bytes") for each in meta.get("captures", ())):
            raise ValueError("its data file holds more than samples")
        part = np.dtype(f"{'>' if kind[4] == '_be' else '<'}{kind[2]}{int(kind[3]) // 8}")
        if len(data) % (2 * part.itemsize):
            raise ValueError("its data file ends in the middle of a sample")
        values = np.frombuffer(data, part).astype(float) - (2 ** (int(kind[3]) - 1) if kind[2] == "u" else 0)
        if not 0 <= (rate_hz := float(about.get("core:sample_rate", 0))) < 1e13:
            raise ValueError("its sample rate is no frequency")
        return np.asarray(values.view(complex)), rate_hz or None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, tarfile.TarError) as error:
        cause = f"its metadata lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path.name} is not a readable SigMF recording: {cause}. Export it again.") from None


def read_signal(path: Path, sample_rate_hz: float | None, symbol_rate_hz: float | None) -> Signal:
    """A sample rate that is given holds over the file's own."""
    samples, own_hz = read_iq(path)
    return recorded_signal(path.name, samples, sample_rate_hz or own_hz, symbol_rate_hz)
