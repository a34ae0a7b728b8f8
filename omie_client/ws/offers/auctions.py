"""The auction calls of `omie.ws`."""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property, partial
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias, Unpack

from omie_client import workers
from omie_client.errors import OmieError, StoreError
from omie_client.formats.offer_xml import WireOffer
from omie_client.formats.offer_xml.content import market_code
from omie_client.formats.sheets import SheetOptions
from omie_client.formats.sheets.numbers import DecimalMark
from omie_client.governor import Governor
from omie_client.governor.offers import admission, ledger, poras, reconciliation
from omie_client.governor.offers.poras import Poras
from omie_client.governor.rules.minimum_times import LANE
from omie_client.log import get_logger
from omie_client.market.amounts import Number, to_decimal
from omie_client.market.calendar import Session, delivery_day, parse_day
from omie_client.market.offers import Offer
from omie_client.store import JournalEntry, Transaction
from omie_client.ws.offers import contents, inputs, read_back
from omie_client.ws.offers.cancellation import EVERYTHING, Cancellation, Target, targets_of
from omie_client.ws.offers.failures import raise_any
from omie_client.ws.offers.lane import Lane
from omie_client.ws.offers.read_back import KnownOffer, StoredOffer
from omie_client.ws.offers.receipts import (
    ListedOffer,
    OfferResult,
    OfferStatus,
    Receipt,
    TransactionCode,
)
from omie_client.ws.offers.reporting import OnReceipt, leftover_warnings, reported, warnings_for
from omie_client.ws.offers.submission import Submission, forecast
from omie_client.ws.reader import Reader, Terms
from omie_client.ws.wire import Soap
from omie_client.ws.wire.markup import Element

if TYPE_CHECKING:
    import pandas
    import polars

Offers: TypeAlias = (
    "Offer | Iterable[Offer] | pandas.DataFrame | polars.DataFrame | str | PathLike[str] "
    "| Sequence[str | PathLike[str]] | bytes | Element"
)
Named = str | tuple[str, int] | Offer
Coded = int | TransactionCode | OfferResult | KnownOffer

_log = get_logger(__name__)
_ONLY_KNOWN = (
    "OMIE has no call that cancels a whole day-ahead auction. This covers the units that the "
    "store knows of, and no offer entered in another way."
)


class Auctions:
    _governor: Governor
    _soap: Soap
    _reader: Reader

    @cached_property
    def _lane(self) -> Lane:
        return Lane(self._governor, self._soap, self.settle_offers)

    async def submit_offers(
        self,
        offers: Offers,
        *,
        session: Session | str,
        day: date | str,
        force: bool = False,
        dry_run: bool = False,
        override: Iterable[str] = (),
        send_valid: bool = False,
        collateral_eur: Number | None = None,
        decimal: DecimalMark | None = None,
        sheet: str | Sequence[str] | None = None,
        on_receipt: OnReceipt = None,
        **sheet_options: Unpack[SheetOptions],
    ) -> Receipt:
        """Send the offers that do not already stand (AltaOfertasMD, AltaOfertasMI).

        `offers` is Offer objects, a DataFrame, the paths of sheets or of one XML file, or XML. It
        returns only if every offer now stands. Otherwise it raises `OffersFailed`, with the
        receipt, or `InvalidInput`, with nothing sent.

        `force` also sends what is unchanged or was rejected. `dry_run` sends nothing and says what
        would go. `override` names the rules to leave to OMIE, and `send_valid` holds back invalid
        offers alone. `decimal`, `sheet` and `sheet_options` are those of `read_sheets`.
        `on_receipt` gets the receipt also when the task is cancelled after the input was read.
        """
        options = inputs.Options(
            session=Session.parse(session),
            day=parse_day(day),
            force=force,
            override=[override] if isinstance(override, str) else list(override),
            send_valid=send_valid,
            collateral_eur=(
                None if collateral_eur is None else to_decimal(collateral_eur, "collateral_eur")
            ),
            decimal=decimal,
            sheet=sheet,
            sheet_options=sheet_options,
        )
        governor, source = self._governor, inputs.snapshot(offers)
        auction, store = (options.session, options.day), governor.store
        count: Poras | None = None
        warnings: list[str] = []
        before: dict[str, contents.Content | None] = {}
        changes: dict[WireOffer, str] = {}
        others: list[ListedOffer] = []

        def receipt() -> Receipt:
            results = tuple(
                replace(result, summary=batch.summaries[offer], change=changes.get(offer, ""))
                for offer, result in submission.results.items()
            )
            leftovers = leftover_warnings(others, {result.unit for result in results})
            said = (*batch.warnings, *leftovers, *warnings)
            return Receipt(*auction, results, dry_run, count, said, batch.sheets, tuple(others))

        def assess(sent: list[str], tx: Transaction) -> tuple[Poras, list[str]]:
            found = poras.after(tx, *auction, sent)
            return found, warnings_for(tx, governor, found, dry_run=dry_run)

        with self._lane.calls.enter(*auction) as call:
            batch = await workers.to_thread(inputs.load, source, options, governor.settings)
            submission = await workers.to_thread(Submission, self._lane, call, batch, options)
            await workers.to_thread(submission.prevalidate)
            with reported(governor, submission.operation, receipt, on_receipt):
                await call.follow(() if dry_run else map(admission.key_of, batch.valid))
                with contextlib.suppress(StoreError):
                    before = await store.read(partial(contents.replaced, batch.offers))
                if dry_run:
                    choice = await store.write(submission.plan)
                    submission.results |= forecast(choice)
                    sent = admission.counted(choice.send)
                    count, warnings = await store.read(partial(assess, sent))
                else:
                    try:
                        await submission.run()
                    finally:
                        self._remember(submission, options.day)
                    with contextlib.suppress(StoreError):
                        count, warnings = await store.read(partial(assess, []))
                if before:
                    changes = await workers.to_thread(contents.changes, batch.offers, before)
                if not inputs.is_objects(source):
                    with contextlib.suppress(StoreError):
                        others = await self._others(batch.offers, *auction)
        if not dry_run:
            raise_any(receipt(), submission.cause)
        return receipt()

    async def cancel_offers(
        self,
        offers: Named | Iterable[Named],
        *,
        session: Session | str,
        day: date | str,
        on_receipt: OnReceipt = None,
    ) -> Receipt:
        """Cancel offers named by unit (day-ahead), by (unit, number), or as Offer objects.

        It returns only if OMIE cancelled each one, and otherwise raises `OffersFailed`.
        """
        session = Session.parse(session)
        return await self._cancel(session, parse_day(day), targets_of(offers, session), on_receipt)

    async def cancel_all_offers(
        self, *, session: Session | str, day: date | str, on_receipt: OnReceipt = None
    ) -> Receipt:
        """Cancel all the agent's offers in an auction; in day-ahead, all that the store knows."""
        return await self._cancel(Session.parse(session), parse_day(day), None, on_receipt)

    async def known_offers(self, *, session: Session | str, day: date | str) -> list[KnownOffer]:
        """What the agent's processes know of their offers in an auction. OMIE is not asked."""
        auction = Session.parse(session), parse_day(day)

        def known(tx: Transaction) -> list[KnownOffer]:
            self._lane.catch_up(tx)
            return read_back.known_offers(tx, *auction)

        return await self._governor.store.write(known)

    async def list_offers(self, *, session: Session | str, day: date | str) -> list[ListedOffer]:
        """`known_offers`, with the periods, energy, power and prices of those that stand."""
        auction = Session.parse(session), parse_day(day)

        def known(tx: Transaction) -> list[contents.Known]:
            self._lane.catch_up(tx)
            return contents.known(*auction, tx)

        found = await self._governor.store.write(known)
        return await workers.to_thread(contents.listed, found, *auction)

    async def read_back_offers(
        self, transactions: Coded | Iterable[Coded], *, session: Session | str, force: bool = False
    ) -> list[StoredOffer]:
        """Offers as OMIE has them on record (ConsultaOfertasMD, ConsultaOfertasMI).

        A bare code asks for the latest version, and what that shows settles requests in doubt.
        `force` asks at once, although the answer keeps repeating.
        """
        terms = Terms(force=force, news=(LANE,))
        return await self._read_back(transactions, session, terms)

    async def _read_back(
        self, transactions: Coded | Iterable[Coded], session: Session | str, terms: Terms
    ) -> list[StoredOffer]:
        session, codes = (
            Session.parse(session),
            list(dict.fromkeys(read_back.codes_of(transactions))),
        )
        store, size = self._governor.store, self._governor.settings.max_offers_per_file
        earlier = await store.read(reconciliation.open_doubts)
        found = []
        for start in range(0, len(codes), size):
            some = codes[start : start + size]
            found += await self._reader.read(
                f"ConsultaOfertas{market_code(session)}",
                read_back.question(some),
                partial(read_back.answer, session, len(some)),
                terms,
            )
        latest = {admission.key_of(offer): offer for offer in found}
        if all(code.version is None for code in codes) and len(latest) == len(found):
            digests = {key: offer.digest for key, offer in latest.items()}
            await store.write(lambda tx: reconciliation.learn(tx, digests, earlier))
        return await workers.to_thread(list, map(read_back.stored, found))

    async def settle_offers(self) -> list[JournalEntry]:
        """Settle the offer files and cancellations in doubt that can be, and return the others.

        It reads back what has a known code and a day still to come: once if OMIE answers, and
        ever more rarely if not. It sends no offer.
        """

        def worth_reading(tx: Transaction) -> list[reconciliation.ReadBack]:
            self._lane.catch_up(tx)
            reconciliation.note_abandoned(tx, self._lane.late_seconds)
            reconciliation.settle_superseded(tx)
            return reconciliation.claim_read_backs(tx, delivery_day(tx.now))

        store = self._governor.store
        for wanted in await store.write(worth_reading):
            try:
                await self._read_back(wanted.codes, wanted.session, Terms(urgent=True))
            except OmieError as error:
                _log.warning("offers in doubt could not be read back", cause=str(error))
                store.record(partial(reconciliation.note_read_back, wanted, error))
            else:
                store.record(partial(reconciliation.note_read_back, wanted, None))
        self._lane.settle_in(
            await store.read(lambda tx: reconciliation.next_look(tx, delivery_day(tx.now)))
        )
        return [doubt.entry for doubt in await store.read(reconciliation.open_doubts)]

    def _remember(self, submission: Submission, day: date) -> None:
        results = submission.results.items()
        if accepted := [offer for offer, r in results if r.status is OfferStatus.ACCEPTED]:
            self._governor.store.record(partial(contents.remember, accepted, day))

    async def _others(
        self, offers: list[WireOffer], session: Session, day: date
    ) -> list[ListedOffer]:
        own = set(map(admission.key_of, offers))
        found = await self._governor.store.read(partial(contents.known, session, day, but=own))
        live = [each for each in found if each.offer.state != "cancelled"]
        return await workers.to_thread(contents.listed, live, session, day)

    async def _cancel(
        self, session: Session, day: date, named: list[Target] | None, on_receipt: OnReceipt
    ) -> Receipt:
        warnings = []
        with self._lane.calls.enter(session, day) as call:
            keys = None if named is None else [ledger.slot_key(session, day, *t) for t in named]
            call.overtake(keys)
            targets = [EVERYTHING] if named is None else named
            if named is None and session is Session.MD:
                known = await self.known_offers(session=session, day=day)
                targets = [(each.unit, None) for each in known if each.state != "cancelled"]
                warnings.append(_ONLY_KNOWN)
            cancellation = Cancellation(self._lane, session, day, targets)

            def receipt() -> Receipt:
                said = (*warnings, *sorted(cancellation.warnings))
                return Receipt(session, day, tuple(cancellation.results), warnings=said)

            with reported(self._governor, cancellation.operation, receipt, on_receipt):
                await cancellation.run(sweeping=named is None)
        raise_any(receipt(), cancellation.cause)
        return receipt()
