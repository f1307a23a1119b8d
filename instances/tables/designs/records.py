"""A design from JSON: a design's own object, or a result's."""

from typing import Any

from echelon_support.errors import InputError, Problem
from echelon_support.versions import FORMAT
from instances.design import Design, Shipment
from instances.instance import Instance
from instances.tables.cells.findings import Findings
from instances.tables.designs.names import SiteNames

NO_DESIGN = "is a result without a design: the solve found none"
LINKS = (("retailer", "warehouse"), ("warehouse", "plant"))


def from_record(record: dict[str, Any], path: str, instance: Instance | None) -> Design:
    if record.get("format", FORMAT) != FORMAT:
        raise InputError(Problem(f"has format {record['format']!r}, not format {FORMAT}", path))
    if "exact" in record and "design" not in record:
        raise InputError(Problem('is a comparison: save its "exact" or a "result" alone', path))
    data = record.get("design", record)
    if data is None:
        raise InputError(Problem(NO_DESIGN, path))
    links = []
    for served, server in LINKS:
        names = data.get(f"{served}s") if isinstance(data, dict) else None
        if not isinstance(names, dict) or not all(map(_is_name, names.values())):
            cause = f'needs "{served}s": an object that gives the name of each {served}\'s {server}'
            raise InputError(Problem(cause, path))
        links.append({name: str(source) for name, source in names.items()})
    rows, sizes = data.get("supply"), data.get("sizes") or {}
    if not isinstance(sizes, dict) or not all(map(_is_name, sizes.values())):
        raise InputError(Problem('"sizes" must be an object that gives each site\'s size', path))
    if rows is not None and not (isinstance(rows, list) and all(map(_is_shipment, rows))):
        cause = '"supply" must be a list of objects with a supplier, a plant and a quantity'
        raise InputError(Problem(cause, path))
    shares = data.get("shares") or {}
    if not isinstance(shares, dict) or not all(isinstance(own, dict) for own in shares.values()):
        cause = '"shares" must give each split retailer an object of warehouses and their shares'
        raise InputError(Problem(cause, path))

    findings = Findings()
    texts = {
        "retailer": [*links[0], *shares],
        "warehouse": [*links[0].values(), *links[1], *(w for own in shares.values() for w in own)],
        "plant": [*links[1].values(), *(str(row["plant"]) for row in rows or ())],
        "supplier": [str(row["supplier"]) for row in rows or ()],
    }
    retailer, warehouse, plant, supplier = (
        _names(SiteNames(instance, echelon, findings), own, path) for echelon, own in texts.items()
    )
    findings.raise_problems()
    if len({retailer[text] for text in links[0]}) < len(links[0]):
        raise InputError(Problem("gives a retailer twice, by its name and by its ID", path))
    supply = [
        Shipment(supplier[str(row["supplier"])], plant[str(row["plant"])], row["quantity"])
        for row in rows or ()
    ]
    sites = plant | warehouse
    try:
        return Design(
            {retailer[r]: warehouse[w] for r, w in links[0].items()},
            {warehouse[w]: plant[p] for w, p in links[1].items()},
            None if rows is None else tuple(supply),
            {sites.get(str(site), str(site)): str(size) for site, size in sizes.items()},
            {retailer[r]: {warehouse[w]: s for w, s in own.items()} for r, own in shares.items()},
        )
    except InputError as error:
        raise InputError(Problem(error.problems[0].cause, path)) from None


def _names(known: SiteNames, texts: list[str], path: str) -> dict[str, str]:
    known.refuse((text, Problem("", path)) for text in dict.fromkeys(texts))
    return {text: known.get(text) or text for text in texts}


def _is_name(value: Any) -> bool:
    return type(value) in (str, int)


def _is_shipment(row: Any) -> bool:
    return (
        isinstance(row, dict)
        and _is_name(row.get("supplier"))
        and _is_name(row.get("plant"))
        and type(row.get("quantity")) in (int, float)
        and abs(row["quantity"]) < 1e300
    )
