"""The tables of XML: runs of like elements, and the grids of OpenDocument, Word, PowerPoint and Excel."""

import re
from collections import Counter
from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ramark_spark.errors import TableError
from ramark_spark.tables import limits
from ramark_spark.tables.containers.documents.markup import (
    DICT_BYTES,
    ELEMENT_BYTES,
    LIST_BYTES,
    NAME_BYTES,
    MemoryAccount,
    add_grid,
    count_in,
    fed_pieces,
)
from ramark_spark.tables.containers.scratch import Spools
from ramark_spark.tables.text.decoding import TextFile

_GRIDS = {"table": ("table-row", "table-cell"), "tbl": ("tr", "tc"), "Table": ("Row", "Cell")}
"""The names of a table, its rows and its cells in OpenDocument, in Word and in Excel's XML."""
_DOCUMENTS = ("document", "document-content", "sld", "Workbook", "svg")
_OFFICE = re.compile(r"openxmlformats|opendocument|schemas-microsoft-com:office|w3\.org/2000/svg")
_NAMING, _HOLDING = ("name", "column", "key"), ("value", "val", "v")
"""The attributes by which a leaf such as <field name="age" value="39"/> is one cell."""
_FEWEST_RECORDS = 3
_MOST_LIKE_CELLS = 200
_DEEPEST_CELL = 8
_DEEPEST = 1000
_INDENTS = {text: text for text in ("\n" + blank * count for blank in " \t" for count in range(33))}

_Cell = tuple[str, Element, str | None]
"""A column's name, the element that has the value, and its attribute unless the value is its text."""


def unpack_xml(file: TextFile, spools: Spools) -> None:
    """Spool an XML file's tables, taking each out of the tree. What then remains joins the leftovers."""
    memory = MemoryAccount(file.name)
    root = _XmlTree(memory, spools).parse(file)
    grids = 0
    for element in root.iter():
        if (tags := _GRIDS.get(_local(element.tag))) and (rows := list(_grid_rows(element, *tags, memory))):
            grids += 1
            add_grid(spools, _attributes(element).get("name", f"table {grids}"), rows)
    # An office document's attributes are its layout.
    is_office = _local(root.tag) in _DOCUMENTS and any(map(_OFFICE.search, root.attrib.values()))
    if not is_office:
        _add_records(root, spools)
    for element in root.iter():
        for text in filter(None, (element.text, element.tail)):
            spools.add_embedded("text", text)
        for value in () if is_office else _attributes(element).values():
            spools.add_embedded("attributes", value)


def _add_records(root: Element, spools: Spools) -> None:
    tables: dict[str, list[Element]] = {}
    headers: dict[str, dict[str, str]] = {}
    within: set[Element] = set()  # the records, and all that lies in them
    for parent in root.iter():
        repeats, given = Counter(child.tag for child in parent), _attributes(parent).get("name")
        for child in parent:
            if parent in within and _is_cell(child, repeats):
                continue
            is_record = repeats[child.tag] >= _FEWEST_RECORDS and len(record := _fields(child)) > 1
            if is_record:
                label = given if given is not None and len(tables) < 100 else _local(child.tag)
                tables.setdefault(label, []).append(child)
                headers.setdefault(label, {}).update(record)
            if len(child) and (is_record or parent in within):
                within.add(child)
    for label, elements in tables.items():
        header = list(headers[label])
        limits.check_columns(len(header), spools.name)
        spools.add_rows(label, (list(map(_take(element).get, header)) for element in elements), header)


def _cells(element: Element, depth: int = 0) -> Iterator[_Cell]:
    """A record's attributes and leaves, and those of its parts. A run of like parts is a table of its own."""
    prefix = f"{_local(element.tag)}." if depth else ""
    yield from ((prefix + _local(key), element, key) for key in element.attrib if not key.startswith("xmlns"))
    if depth and not len(element) and element.text:
        yield _local(element.tag), element, None
    repeats = Counter(child.tag for child in element)
    for child in element:
        if _is_cell(child, repeats):
            name = next(filter(None, map(child.get, _NAMING)), _local(child.tag))
            yield name, child, None if child.text else next((k for k in _HOLDING if k in child.attrib), None)
        elif repeats[child.tag] < _FEWEST_RECORDS and depth < _DEEPEST_CELL:
            yield from _cells(child, depth + 1)


def _is_cell(leaf: Element, repeats: Counter[str]) -> bool:
    if len(leaf):
        return False
    others = _attributes(leaf).keys() - {*_NAMING, *_HOLDING, "nil", "type"} if leaf.attrib else set()
    is_named = "name" in leaf.attrib and not leaf.attrib.keys() & _HOLDING
    return len(others) <= bool(leaf.text) and (is_named or repeats[leaf.tag] <= _MOST_LIKE_CELLS)


def _fields(element: Element) -> dict[str, str]:
    fields: dict[str, str] = {}
    seen: Counter[str] = Counter()
    for name, holder, attribute in _cells(element):
        seen[name] += 1
        value = holder.attrib[attribute] if attribute else (holder.text or "").strip()
        fields[name if seen[name] == 1 else f"{name}_{seen[name]}"] = value
    return fields


def _take(element: Element) -> dict[str, str]:
    fields = _fields(element)
    for _, holder, attribute in list(_cells(element)):
        if holder is not element and not len(holder) and attribute in (None, *_HOLDING):
            holder.attrib, holder.text = {}, None
        elif attribute:
            holder.attrib.pop(attribute, None)
    return fields


class _XmlTree:
    """This parser keeps prefixes as they are, and fills in no defaults: either could multiply a long text."""

    def __init__(self, memory: MemoryAccount, spools: Spools) -> None:
        self._memory, self._spools, self._builder = memory, spools, TreeBuilder()
        self._depth = self._unparsed = 0

    def parse(self, file: TextFile) -> Element:
        names: dict[str, str] = {}
        parser = expat.ParserCreate(intern=names)
        parser.buffer_text = parser.specified_attributes = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._text, self._entity
        parser.CommentHandler = parser.ProcessingInstructionHandler = self._comment
        is_first, known = True, 0
        for piece in fed_pieces(file):
            # A tag's attributes are all parsed at once, when it ends.
            self._unparsed += NAME_BYTES * (piece.count("=") + piece.count("<!")) + 8 * len(piece)
            self._memory.expect(self._unparsed)
            parser.Parse(piece.lstrip() if is_first else piece)
            self._memory.spend(NAME_BYTES * (len(names) - known))
            is_first, known = False, len(names)
        parser.Parse("", True)
        return self._builder.close()

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth, self._unparsed = self._depth + 1, 0
        if self._depth > _DEEPEST:
            raise TableError(f"{self._memory.name} nests elements deeper than the limit of {_DEEPEST:,}.")
        self._memory.spend(ELEMENT_BYTES + DICT_BYTES * bool(attributes))
        for value in attributes.values():
            self._memory.hold(value)
        self._builder.start(tag, attributes)

    def _end(self, tag: str) -> None:
        self._depth -= 1
        self._builder.end(tag)

    def _text(self, text: str) -> None:
        self._unparsed = 0
        self._builder.data(_INDENTS.get(text) or self._memory.hold(text))

    def _comment(self, *texts: str) -> None:
        self._spools.add_embedded("comments", texts[-1])

    def _entity(self, *_: object) -> None:
        raise TableError(
            f"{self._memory.name} defines XML entities, which are not expanded. Export its tables as CSV."
        )


def _grid_rows(
    table: Element, row_tag: str, cell_tag: str, memory: MemoryAccount
) -> Iterator[tuple[list[str], int]]:
    """Each row and how often it is repeated, in any groups. The cells are taken out of the tree."""
    for row in table:
        if _local(row.tag) != row_tag:
            if _local(row.tag) not in _GRIDS:
                yield from _grid_rows(row, row_tag, cell_tag, memory)
            continue
        cells: list[str] = []
        blanks, kept = 0, []
        for cell in row:
            if not _local(cell.tag).endswith(cell_tag):
                blanks += _setting(cell, "gridBefore")
                continue
            given = _attributes(cell)
            text = given.get("value") or given.get("date-value") or "".join(cell.itertext()).strip()
            is_unread = not text and given.keys() - {"number-columns-repeated"}
            if is_unread or any(_local(inner.tag) in _GRIDS for inner in cell.iter()):
                kept.append(cell)  # Its attributes, or its own tables, are still to be read.
            repeats = count_in(given.get("number-columns-repeated"))
            blanks = max(blanks, count_in(given.get("Index")) - 1 - len(cells))
            if text:
                limits.check_columns(len(cells) + blanks + repeats, "A table")
                cells += [""] * blanks + [memory.hold(text)] * repeats
            blanks = 0 if text else blanks + repeats
            # Word and Excel write a merged cell once.
            blanks += count_in(given["MergeAcross"]) if given.get("MergeAcross", "0") != "0" else 0
            blanks += max([1, *(_setting(properties, "gridSpan") for properties in cell)]) - 1
        row[:] = [child for child in row if not _local(child.tag).endswith(cell_tag)] + kept
        memory.spend(2 * LIST_BYTES + 10 * len(cells))
        yield cells, count_in(_attributes(row).get("number-rows-repeated"))


def _setting(properties: Element, name: str) -> int:
    """The number in Word's <tcPr><gridSpan val="2"/></tcPr>, or 0."""
    return next((count_in(_attributes(s).get("val")) for s in properties if _local(s.tag) == name), 0)


def _local(tag: str) -> str:
    return tag.rpartition(":")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(key): value for key, value in element.items() if not key.startswith("xmlns")}
