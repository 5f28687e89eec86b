"""Telling an STDF file from a fail list by its content, and reading either."""

import gzip
import io
import zlib
from pathlib import Path

from harness.errors import InputError
from harness.exchange.options import ImportOptions
from harness.exchange.results import Results
from harness.exchange.stdf.reader import read_stdf
from harness.exchange.stdf.records import is_stdf

_GZIP = b"\x1f\x8b"
_STDF_SUFFIXES = {".stdf", ".std"}


def read_results(path: Path, options: ImportOptions) -> Results:
    if not path.is_file():
        what = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {what}. Name the ATE's STDF file or fail list.")
    try:
        results = _read_if_stdf(path)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if results is None:
        # Only a fail list needs pandas.
        from harness.exchange.fail_list import read_fail_list

        return read_fail_list(
            path, options.columns, options.device, allow_empty=options.others_passed
        )
    if options.columns or options.device or options.others_passed:
        raise InputError(
            f"{path} is STDF. Leave out --column, --device and --others-passed, "
            "which are for fail lists."
        )
    return results


def _read_if_stdf(path: Path) -> Results | None:
    with path.open("rb") as file:
        start = file.peek(4)[:4]
        if start.startswith(_GZIP):
            return _read_packed(io.BufferedReader(gzip.GzipFile(fileobj=file)), path)
        if start == b"FAR:":
            raise InputError(f"{path} is ATDF, the text form of STDF. Convert it to binary STDF.")
        if is_stdf(start) or path.suffix.lower() in _STDF_SUFFIXES:
            return read_stdf(file, path)
    return None


def _read_packed(stream: io.BufferedReader, path: Path) -> Results:
    try:
        start = stream.peek(4)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}, at its start: the gzip file is cut short or damaged ({error}). Copy it again."
        ) from None
    if not is_stdf(start):
        raise InputError(
            f"{path} is gzipped, and what it holds does not begin with STDF's FAR record. "
            "If it is a fail list, unpack it first."
        )
    return read_stdf(stream, path)
