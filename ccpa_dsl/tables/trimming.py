"""Take out of a workbook what holds no cell and would make openpyxl warn.

To filter those warnings instead would change the filters of every thread in the process.
"""

import io
import zipfile

_UNREAD = (b"conditionalFormatting", b"headerFooter", b"definedNames", b"extLst")
_STYLE = (
    b'<cellStyleXfs><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
    b'<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
)


def trimmed(data: bytes) -> bytes:
    """The workbook with the same cells. Its unpacked size must have been checked."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source:
        changed = {}
        for name in source.namelist():
            if name.endswith(("workbook.xml", "styles.xml")) or "worksheets/" in name:
                part = source.read(name)
                if (plain := _styled(part) if "styles" in name else _bare(part)) != part:
                    changed[name] = plain
        if not changed:
            return data
        with zipfile.ZipFile(file, "w") as target:
            for name in dict.fromkeys(source.namelist()):
                target.writestr(name, changed.get(name) or source.read(name))
    return file.getvalue()


def _bare(part: bytes) -> bytes:
    """Without the unread elements that follow the cells, or the list of sheets."""
    after = max(part.rfind(b"</sheetData>"), part.rfind(b"<sheetData/>"), part.rfind(b"</sheets>"))
    if after < 0:
        return part
    tail = part[after:]
    for tag in _UNREAD:
        start, end = tail.find(b"<" + tag), tail.rfind(b"</" + tag + b">")
        if 0 <= start < end and _is_outermost(tail, start):
            tail = tail[:start] + tail[end + len(tag) + 3 :]
    return part if len(tail) == len(part) - after else part[:after] + tail


def _is_outermost(tail: bytes, start: int) -> bool:
    """Whether every element that opens before `start` has closed. The first tag only closes."""
    head = tail[tail.index(b">") + 1 : start]
    return head.count(b"<") == 2 * head.count(b"</") + head.count(b"/>")


def _styled(part: bytes) -> bytes:
    """With a default style, which many exporters leave out."""
    if b"<cellStyle " in part or b"<font" not in part or b"<fill" not in part:
        return part
    return part.replace(b"</styleSheet>", _STYLE + b"</styleSheet>") if b"<border" in part else part
