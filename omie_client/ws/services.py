"""Everything that an agent does over SOAP, on one object."""

from zoneinfo import ZoneInfo

from omie_client.governor import Governor
from omie_client.identity import Identity
from omie_client.ws.files.fetcher import Fetcher
from omie_client.ws.files.ledger import Claims
from omie_client.ws.files.service import Files
from omie_client.ws.general import General
from omie_client.ws.offers import Auctions
from omie_client.ws.portfolio import Portfolios
from omie_client.ws.queries.limits import Limits
from omie_client.ws.queries.named import NamedQueries
from omie_client.ws.queries.runner import Runner
from omie_client.ws.raw import RawCalls
from omie_client.ws.reader import Reader
from omie_client.ws.wire import Soap


class WebServices(Auctions, Portfolios, NamedQueries, Files, General, RawCalls):
    """OMIE's web services (SIOM), as `Omie.ws`. Nothing is sent until it is asked for."""

    def __init__(self, governor: Governor, identity: Identity) -> None:
        self._governor = governor
        self._zone = ZoneInfo(governor.settings.ws_zone)
        self._soap = Soap(governor.settings, identity, governor.clock)
        self._soap.on_renewal = lambda new: setattr(governor, "ws_certificate", new.fingerprint)
        self._reader = Reader(self._soap, governor)
        self._limits = Limits(governor, self._reader)
        self._runner = Runner(governor, self._reader, self._limits)
        self._fetcher = Fetcher(governor, self._reader, self._limits, self._runner)
        self._claims = Claims(governor.store)

    async def _close(self) -> None:
        self._claims.closed = True
        if lane := vars(self).get("_lane"):
            await lane.close()
        await self._soap.close()
