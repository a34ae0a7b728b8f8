"""A whole reply, and what it means when it is no answer: an error page or a Fault."""

import codecs
import contextlib
import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from lxml import etree

from omie_client.errors import BadReply, Infringement, OmieError, Rejected
from omie_client.governor.offers.file_size import TOO_LARGE
from omie_client.ws.wire import markup, slices
from omie_client.ws.wire.body import Part
from omie_client.ws.wire.error_classifier import ErrorClassifier, printable
from omie_client.ws.wire.markup import Element

_HTML = re.compile(rb"\s*(<\?xml[^>]*>\s*)?<(!doctype\s+html|html|head|body|h1)\b", re.IGNORECASE)
_TITLE = re.compile(rb"<(?:title|h1)[^>]*>([^<]{1,200})", re.IGNORECASE)
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)""")
_VOLATILE = re.compile(rb"""(?:IdMensaje|FechaMensaje|FechaHora)\s+v=["'][^"']*|cid:[^"'<]*""")
_HEAD_BYTES = 1 << 16
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
# Java's historical names, which libxml2 does not know.
_JAVA_CHARSETS = (
    (r"(?:iso)?[-_]?8859[-_](\d+)(?:_fdis)?", r"ISO-8859-\1"),
    (r"(?:cp|ms)(125\d)", r"windows-\1"),
    (r"utf_?8", "UTF-8"),
)


@dataclass(frozen=True, slots=True)
class Received:
    """What came over HTTP. `xml` is the whole body, or the envelope among its MIME parts."""

    status: int
    xml: bytes = field(repr=False)
    charset: str | None = None
    parts: Sequence[Part] = ()


@dataclass(frozen=True)
class Reply:
    """A SOAP reply that is no Fault. `what` names its request in messages.

    Of a long table, `body` has only the first rows. `rest` gives the bodies with the others.
    """

    what: str
    body: Element
    raw: bytes = field(repr=False)
    parts: Sequence[Part]
    wording: ErrorClassifier
    rest: Iterator[Element]
    write: bool = False
    charset: str | None = None

    @cached_property
    def digest(self) -> str:
        """Equal for replies that differ only in when and under which number they were written."""
        head = self.raw[:_HEAD_BYTES]
        digest = hashlib.sha256(_VOLATILE.sub(b"", head[max(0, head.find(b"Body")) :]))
        digest.update(memoryview(self.raw)[_HEAD_BYTES:])
        digest.update(repr([(part.filename, part.size) for part in self.parts]).encode())
        return digest.hexdigest()[:32]

    def find(self, name: str) -> Element | None:
        """The payload, by its local name, under any wrappers: even one of the same name."""
        found = next(self.body.iterdescendants(f"{{*}}{name}"), None)
        while found is not None and (inner := next(iter(found), None)) is not None:
            if markup.local_name(inner) != name:
                break
            found = inner
        return found

    def payload(self, name: str) -> Element:
        """Like `find`, but raises the refusal that came in its place, or else `BadReply`."""
        if (found := self.find(name)) is not None:
            return found
        try:
            self.check()
        except Rejected as refusal:
            if not self.write or isinstance(refusal, Infringement):
                raise
            # Success codes are not public, so this may as well say that it was stored.
            said = printable(f"{refusal.code}: {refusal.text}").rstrip(".")
            raise BadReply(f"OMIE's reply to {self.what} has no {name}, only {said}.") from None
        raise BadReply(f"OMIE's reply to {self.what} has no {name}.")

    def listing(self, name: str) -> Element:
        """A payload whose schema has no Respuesta, so that one in it can only be a refusal."""
        self.check()
        return self.payload(name)

    def check(self) -> None:
        """Raise the refusal in the first Respuesta at any depth, and in those beside it."""
        code = next(self.body.iter("{*}CodigoRespuesta"), None)
        answer = None if code is None else code.getparent()
        if answer is not None and (parent := answer.getparent()) is not None:
            self.wording.check(self.what, markup.answers(parent, markup.local_name(answer)))


def interpret(received: Received, what: str, wording: ErrorClassifier, *, write: bool) -> Reply:
    if received.status == 413:
        message = f"{what} was refused unread, as too large for OMIE's web server ({TOO_LARGE})."
        raise Rejected(message, code=TOO_LARGE)
    bodies = _soap_bodies(received)
    try:
        body = next(bodies)
    except ValueError as error:
        raise _not_soap(received.status, what, str(error)) from None
    if (fault := markup.find(body, "Fault")) is not None:
        raise _fault(fault, received.status, what, wording, write=write)
    if received.status != 200:
        raise _not_soap(received.status, what, "it is neither an answer nor a Fault")
    return Reply(what, body, received.xml, received.parts, wording, bodies, write, received.charset)


def bad_reply(what: str, why: str, *, transient: bool) -> BadReply:
    error = BadReply(f"The reply to {what} cannot be used: {why}.")
    error.transient = transient
    return error


def parse_envelope(xml: bytes, encoding: str | None = None) -> Element:
    """What is not UTF-8, and does not say what it is, is read in OMIE's own latin-1."""
    try:
        return markup.parse(xml, encoding)
    except ValueError:
        if not _is_utf_8(xml):
            with contextlib.suppress(ValueError):
                return markup.parse(xml, "iso-8859-1")
        raise


def _soap_bodies(received: Received) -> Iterator[Element]:
    xml = received.xml.lstrip()
    if not xml:
        raise ValueError("it is empty")
    if _HTML.match(xml[:1024].removeprefix(codecs.BOM_UTF8)):
        title = _TITLE.search(xml[:8192])
        shown = f" ({printable(title[1].decode('utf-8', 'replace'))})" if title else ""
        raise ValueError(f"it is an HTML page{shown}")
    encoding = _encoding(xml, received.charset)
    for envelope in slices.envelopes(xml):
        root = parse_envelope(envelope, encoding)
        body = markup.find(root, "Body")
        if markup.local_name(root) != "Envelope" or body is None:
            raise ValueError("it is not a SOAP envelope")
        yield body


def _encoding(xml: bytes, charset: str | None) -> str | None:
    """What the parser must be told. None leaves it to the document."""
    if xml.startswith(_MARKS):
        return None
    declared = _DECLARED.match(xml[:200])
    name = declared[1].decode() if declared else charset or ""
    if not name:
        return None
    for pattern, standard in _JAVA_CHARSETS:
        if match := re.fullmatch(pattern, name, re.IGNORECASE):
            name = match.expand(standard)
            break
    try:
        etree.XMLParser(encoding=name)
    except (LookupError, ValueError):
        # Text in another character set is practically never valid UTF-8, which is XML's default.
        if b"\0" in xml or not _is_utf_8(xml):
            raise ValueError(f"its character set {name[:40]!r} is unknown") from None
        return "UTF-8"
    return None if declared and name == declared[1].decode() else name


def _is_utf_8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data


def _not_soap(status: int, what: str, why: str) -> OmieError:
    code = f"HTTP {status}"
    if status == 429:
        message = f"OMIE refused {what} as too frequent ({code})."
        return Infringement(message, rule="minimum-time", code=code)
    if status in (401, 403):
        refusal = Rejected(
            f"OMIE refused access for {what} ({code}). Check that the certificate is registered "
            "on this system, with the permission for it.",
            code=code,
        )
        refusal.transient = True
        return refusal
    if 300 <= status < 400:
        why = "it is a redirect, and none is followed. Check OMIE_WS_URL"
    return bad_reply(what, f"{code}, {why}", transient=status >= 500 or status == 408)


def _fault(
    fault: Element, status: int, what: str, wording: ErrorClassifier, *, write: bool
) -> OmieError:
    code, text, detail = (
        " ".join(" ".join(map(str, found.itertext())).split())[:2000] if found is not None else ""
        for found in (markup.find(fault, name) for name in ("faultcode", "faultstring", "detail"))
    )
    refusal = wording.refusal(what, code, f"{text} {detail}".strip())
    if isinstance(refusal, Infringement):
        return refusal
    if status == 429:
        return _not_soap(status, what, "")
    if code.rpartition(":")[2].startswith(("Client", "VersionMismatch", "MustUnderstand")):
        return refusal
    if write:
        # The server may have failed after storing it.
        return bad_reply(what, f"a server Fault ({printable(f'{code}: {text}')})", transient=True)
    refusal.transient = True
    return refusal
