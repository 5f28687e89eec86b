"""Reading one STDF file whole, or refusing it."""

from io import BufferedIOBase

from harness.exchange.results import Results
from harness.exchange.stdf.datalog import DatalogReader
from harness.exchange.stdf.exact import read_export
from harness.exchange.stdf.header import OUR_NAME, read_header
from harness.exchange.stdf.records import Damaged, Records
from harness.exchange.stdf.tally import TooLarge


def read_stdf(stream: BufferedIOBase, source: object) -> Results:
    """Every problem is an InputError that names the record and its byte in the unpacked file."""
    records = Records(stream, source)
    remaining = iter(records)
    try:
        header = read_header(next(remaining)[1])
        if header.software == OUR_NAME:
            results = read_export(header, remaining)
        else:
            results = DatalogReader(header).read(remaining)
    except Damaged as damage:
        raise records.problem(damage) from None
    except TooLarge as limit:
        cure = "Split the lot, or log fewer tests."
        raise records.problem(f"the file holds more than the limit of {limit}", cure) from None
    if not results.devices:
        raise records.problem("the file ends without any part", "Name the file of a tested lot.")
    results.sha256 = records.sha256
    return results
