"""Operations as zeep binds them from a WSDL: the agent's copy of OMIE's, or else our own."""

import difflib
import functools
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import resources
from io import BytesIO
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import zeep
from lxml import etree
from zeep.wsdl import Document
from zeep.wsdl.bindings import Soap11Binding

from omie_client.errors import InvalidInput, SettingsError
from omie_client.log import get_logger
from omie_client.settings import Settings
from omie_client.ws.wire.markup import SOAP, Element, local_name
from omie_client.ws.wire.message import full_name

_log = get_logger(__name__)
_MOST_PROBLEMS = 20


@dataclass(frozen=True, slots=True)
class Operation:
    """`element` is the Body's child. In a bare binding that is the payload itself."""

    element: etree.QName
    headers: Mapping[str, str]


class WsdlBindings:
    """Its methods block, and may be called from several threads."""

    def __init__(self, settings: Settings) -> None:
        self._renamed = {full_name(ours): real for ours, real in settings.ws_operations.items()}
        self._folder = Path(settings.ws_schemas) if settings.ws_schemas else None
        self._lock = threading.Lock()
        self._operations: dict[str, Operation] = {}
        self._schemas: dict[str, etree.XMLSchema | None] = {}
        self._wsdls = self._index(".wsdl", "{*}portType/{*}operation")
        self._xsds = self._index(".xsd", "{*}element")
        if self._folder and not (self._wsdls or self._xsds):
            raise SettingsError(
                f"OMIE_WS_SCHEMAS is {self._folder}, which is no folder with .wsdl or .xsd files."
            )

    def operation(self, name: str) -> Operation:
        with self._lock:
            if name not in self._operations:
                self._operations[name] = self._bind(name)
            return self._operations[name]

    def validate(self, payload: Element) -> None:
        if not self._xsds:
            return
        name = local_name(payload)
        with self._lock:
            if name not in self._schemas:
                self._schemas[name] = self._compile(name)
            schema = self._schemas[name]
            if schema is None or schema.validate(payload):
                return
            log: Any = schema.error_log
            problems = [entry.message for entry in log][:_MOST_PROBLEMS]
        raise InvalidInput(
            f"{name} was not sent, because it does not fit {self._xsds[name]}:", problems=problems
        )

    def _bind(self, name: str) -> Operation:
        real = self._renamed.get(name, name)
        if path := self._wsdls.get(real):
            try:
                return _bound(_operations(str(path), _Folder(path.parent))[real])
            except Exception as error:  # zeep raises many kinds for a faulty document.
                raise SettingsError(f"Cannot bind {real} from {path}: {error!r}.") from None
        ours = _own_operations()
        if real in ours:
            return _bound(ours[real])
        if name in self._renamed:
            like = _bound(next(iter(ours.values())))
            try:
                return Operation(etree.QName(like.element.namespace, real), like.headers)
            except ValueError:
                raise SettingsError(f"{real!r} in OMIE_WS_OPERATIONS is no XML name.") from None
        close = difflib.get_close_matches(name, [*ours, *self._wsdls], n=1, cutoff=0.85)
        raise InvalidInput(
            f"There is no operation {name}.{f' Did you mean {close[0]}?' if close else ''} "
            "A new one comes with its WSDL (OMIE_WS_SCHEMAS), or by name (OMIE_WS_OPERATIONS)."
        )

    def _files(self, suffix: str) -> Iterator[Path]:
        paths = sorted(self._folder.rglob("*")) if self._folder else []
        return (path for path in paths if path.suffix.lower() == suffix and path.name[0] != ".")

    def _index(self, suffix: str, declarations: str) -> dict[str, Path]:
        index: dict[str, Path] = {}
        for path in self._files(suffix):
            for declared in _load(path).iterfind(declarations):
                name = declared.get("name", "")
                if name not in index or path.stem == name:
                    index[name] = path
        return index

    def _compile(self, name: str) -> etree.XMLSchema | None:
        if (path := self._xsds.get(name)) is None:
            _log.warning("no schema in OMIE_WS_SCHEMAS declares it; sent unchecked", payload=name)
            return None
        try:
            return etree.XMLSchema(_load(path))
        except etree.XMLSchemaParseError as error:
            raise SettingsError(f"The schema {path} cannot be used: {error}.") from None


class _Folder(zeep.Transport):
    """Finds what a WSDL imports on disk, even if it is named by a URL. Nothing is fetched."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._close_session = False
        self.cache = None

    def load(self, url: str) -> bytes:
        name = unquote(url.replace("\\", "/").rpartition("/")[2])
        local = [] if "://" in url else [Path(url)]
        for path in [*local, *(self._folder.rglob(name) if self._folder else ())]:
            if path.is_file():
                return path.read_bytes()
        raise FileNotFoundError(f"{name} is not in the folder")


def _load(path: Path) -> Element:
    parser = etree.XMLParser(resolve_entities=False, no_network=True)
    try:
        return etree.fromstring(path.read_bytes(), parser, base_url=str(path))
    except (OSError, etree.XMLSyntaxError) as error:
        raise SettingsError(f"Cannot read {path} of OMIE_WS_SCHEMAS: {error}.") from None


def _operations(source: Any, transport: Any) -> dict[str, Any]:
    bindings = Document(source, transport).bindings.values()
    return {
        name: operation
        for binding in bindings
        if isinstance(binding, Soap11Binding)
        for name, operation in binding._operations.items()
    }


@functools.cache
def _own_operations() -> dict[str, Any]:
    wsdl = resources.files(__package__).joinpath("services.wsdl").read_bytes()
    return _operations(BytesIO(wsdl), _Folder(None))


def _bound(operation: Any) -> Operation:
    """zeep writes the request without its payload, which lxml handles several times faster."""
    kind = operation.input.body.type
    parts = [*getattr(kind, "elements", ()), *getattr(kind, "attributes", ())]
    empty = operation.create(**{name: zeep.xsd.SkipValue for name, _ in parts})
    operation.binding._set_http_headers(empty, operation)
    return Operation(etree.QName(empty.content.find(f"{{{SOAP}}}Body")[0]), empty.headers)
