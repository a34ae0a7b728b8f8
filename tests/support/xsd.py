"""Validation against OMIE's schemas of May 2024, plus the three known changes of 2025.

The files are read in place. In memory, offers take `UniPotencia` where `UniEnergia` stood and a
`Resolucion` before their steps, and a period may reach 100.
"""

import copy
import functools
from pathlib import Path
from urllib.parse import urlparse

from lxml import etree

OMIE = "http://www.omel.es/Schemas"
_XS = "http://www.w3.org/2001/XMLSchema"
_ENVELOPE = "{http://schemas.xmlsoap.org/soap/envelope/}"

# Payloads that OMIE declares only inside a response type: the file, and the payload's type.
_UNDECLARED = {
    "FechaHora": ("tiposOMEL.xsd", "tFechaHora"),
    "RespuestaEjecucionConsultaPrograma": (
        "RespuestaEjecucionConsultaPrograma.xsd",
        "tRespuestaEjecucionConsultaPrograma",
    ),
}
_FILES = {
    "InfoMercados": "InfoMercado.xsd",
    **dict.fromkeys(["CodConsulta", "TipoDescarga", "SeleccionIdioma"], "tiposOMEL.xsd"),
    **{name: file for name, (file, _) in _UNDECLARED.items()},
}


def validate(shared, message):
    """Assert that a payload, or the one in a SOAP envelope, is valid, and return the payload."""
    folder = Path(shared) / "data" / "xsd-2024"
    root = etree.fromstring(message) if isinstance(message, bytes | str) else message
    if root.tag == _ENVELOPE + "Envelope":
        found = (e for e in root.find(_ENVELOPE + "Body").iter("{*}*") if _file(folder, e).exists())
        root = next(found, None)
        assert root is not None, "The envelope holds no payload that has a schema."
    assert _file(folder, root).exists(), f"{root.tag} has no schema."
    schema = _schema(_file(folder, root))
    assert schema.validate(copy.deepcopy(root)), "\n".join(map(str, list(schema.error_log)[:5]))
    return root


def _file(folder, element):
    name = etree.QName(element).localname
    return folder / _FILES.get(name, f"{name}.xsd")


@functools.cache
def _schema(path):
    parser = etree.XMLParser()
    parser.resolvers.add(_Resolver(path.parent))
    return etree.XMLSchema(etree.fromstring(_patched(path), parser, base_url=path.name))


class _Resolver(etree.Resolver):
    def __init__(self, folder):
        self._folder = folder

    def resolve(self, url, public_id, context):
        name = Path(urlparse(url).path).name
        return self.resolve_string(_patched(self._folder / name), context, base_url=name)


def _patched(path):
    schema = etree.fromstring(path.read_bytes())

    def one(expression):
        (found,) = schema.xpath(expression, namespaces={"xs": _XS})
        return found

    if path.name == "tiposOMEL.xsd":
        one("xs:complexType[@name='tPeriodo']//xs:maxInclusive").set("value", "100")
    if path.name in ("MensajeOfertasMD.xsd", "MensajeOfertasMI.xsd"):
        energy = one("//xs:element[@name='UniEnergia']")
        energy.getparent().replace(energy, _leaf("UniPotencia", "MW", "kW"))
        one("//xs:element[@ref='om:Blq']").addprevious(_leaf("Resolucion", "PT15M", "PT60M"))
    for name, (file, kind) in _UNDECLARED.items():
        if file == path.name:
            etree.SubElement(schema, f"{{{_XS}}}element", name=name, type=f"om:{kind}")
    return etree.tostring(schema)


def _leaf(name, *values):
    choices = "".join(f'<xsd:enumeration value="{value}"/>' for value in values)
    return etree.fromstring(
        f'<xsd:element xmlns:xsd="{_XS}" name="{name}" minOccurs="0"><xsd:complexType>'
        '<xsd:attribute name="v" use="required"><xsd:simpleType>'
        f'<xsd:restriction base="xsd:string">{choices}</xsd:restriction>'
        "</xsd:simpleType></xsd:attribute></xsd:complexType></xsd:element>"
    )
