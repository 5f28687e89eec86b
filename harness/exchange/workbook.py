"""A streaming xlsx writer whose cells are only ever numbers or text, never formulas.

The spreadsheet libraries build an object for each cell, which takes minutes for a campaign.
"""

import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import IO
from xml.sax.saxutils import escape

MAX_SHEET_ROWS = 1_048_576
# Past 2 GiB a sheet would need the ZIP64 extension, which spreadsheets read unreliably.
_MAX_SHEET_BYTES = 1_500_000_000
_LONGEST_TEXT = 32_767
_ROWS_AT_ONCE = 2000
_CACHED_CELLS = 100_000
# XML has no control characters. Spreadsheets spell them _x0001_, so that spelling needs it too.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

_XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_CONTENT = "application/vnd.openxmlformats-officedocument.spreadsheetml"
# Style 1 keeps a cell as text even after it is edited. Style 2 is the header's.
_STYLES = (
    f'<styleSheet {_MAIN}><fonts count="2"><font><sz val="11"/><name val="Calibri"/></font>'
    '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
    '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
    '<cellXfs count="3"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/>'
    '<xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0" quotePrefix="1"/>'
    '<xf numFmtId="0" fontId="1" fillId="0" borderId="0" xfId="0" applyFont="1"/></cellXfs>'
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    "</styleSheet>"
)
_FROZEN_HEADER = (
    '<sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'
    "</sheetView></sheetViews>"
)


class _Cells(dict[object, str]):
    """Each value's XML, worked out once, since most values repeat."""

    def __missing__(self, value: object) -> str:
        if len(self) > _CACHED_CELLS:
            self.clear()
        if value is None:
            cell = "<c/>"
        elif isinstance(value, int | float) and math.isfinite(value):
            cell = f"<c><v>{value!r}</v></c>".replace(".0<", "<")
        else:
            cell = _text_cell(str(value), style=1)
        self[value] = cell
        return cell


class Workbook:
    def __init__(self, file: IO[bytes], page_header: str = "") -> None:
        """`page_header` is printed at the top of every page."""
        self._archive = zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=3)
        centred = f"<headerFooter><oddHeader>&amp;C{page_header}</oddHeader></headerFooter>"
        self._page_header = centred if page_header else ""
        self._sheets: list[str] = []
        self._cells = _Cells()

    def add(self, name: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> list[int]:
        """Write a table, going on to `name 2` and so on. Return the rows on each sheet."""
        remaining = iter(rows)
        counts: list[int] = []
        batch = list(islice(remaining, 1))
        while batch or not counts:
            self._sheets.append(f"{name} {len(counts) + 1}" if counts else name)
            counts.append(self._write_sheet(headers, batch, remaining))
            batch = list(islice(remaining, 1))
        return counts

    def close(self) -> None:
        numbers = range(1, len(self._sheets) + 1)
        parts = {f"worksheets/sheet{number}.xml": "worksheet" for number in numbers}
        parts["styles.xml"] = "styles"
        sheets = "".join(
            f'<sheet name="{name}" sheetId="{number}" r:id="rId{number}"/>'
            for number, name in enumerate(self._sheets, start=1)
        )
        types = "".join(
            f'<Override PartName="/xl/{path}" ContentType="{_CONTENT}.{kind}+xml"/>'
            for path, kind in {**parts, "workbook.xml": "sheet.main"}.items()
        )
        files = {
            "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
            '<Default Extension="rels" '
            'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
            f'<Default Extension="xml" ContentType="application/xml"/>{types}</Types>',
            "_rels/.rels": _relationships({"xl/workbook.xml": "officeDocument"}),
            "xl/_rels/workbook.xml.rels": _relationships(parts),
            "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATIONS}">'
            f"<bookViews><workbookView/></bookViews><sheets>{sheets}</sheets></workbook>",
            "xl/styles.xml": _STYLES,
        }
        for path, text in files.items():
            self._archive.writestr(path, _XML + text)
        self._archive.close()

    def _write_sheet(
        self,
        headers: Sequence[str],
        batch: list[Sequence[object]],
        remaining: Iterator[Sequence[object]],
    ) -> int:
        first = batch[0] if batch else headers
        widths = "".join(
            f'<col min="{at}" max="{at}" width="{min(max(len(name), len(str(value)), 8), 60) + 3}" '
            'customWidth="1"/>'
            for at, (name, value) in enumerate(zip(headers, first, strict=True), start=1)
        )
        titles = "".join(_text_cell(header, style=2) for header in headers)
        cell_of, count, size = self._cells.__getitem__, 0, 0
        with self._archive.open(f"xl/worksheets/sheet{len(self._sheets)}.xml", "w") as sheet:
            opening = f"{_XML}<worksheet {_MAIN}>{_FROZEN_HEADER}<cols>{widths}</cols><sheetData>"
            sheet.write(f'{opening}<row r="1">{titles}</row>'.encode())
            while batch:
                lines = (
                    f'<row r="{number}">{"".join(map(cell_of, row))}</row>'
                    for number, row in enumerate(batch, start=count + 2)
                )
                size += sheet.write("".join(lines).encode())
                count += len(batch)
                room = MAX_SHEET_ROWS - 1 - count if size < _MAX_SHEET_BYTES else 0
                batch = list(islice(remaining, min(room, _ROWS_AT_ONCE)))
            sheet.write(f"</sheetData>{self._page_header}</worksheet>".encode())
        return count


def _text_cell(text: str, style: int) -> str:
    if not text:
        return "<c/>"
    if len(text) > _LONGEST_TEXT:
        text = text[: _LONGEST_TEXT - 1] + "…"
    text = escape(_UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", text))
    return f'<c s="{style}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'


def _relationships(targets: dict[str, str]) -> str:
    listed = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{target}"/>'
        for number, (target, kind) in enumerate(targets.items(), start=1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{listed}</Relationships>'
