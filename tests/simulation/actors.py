"""What the bots do, what the market does to them, and what goes wrong."""

import asyncio
import contextlib
from decimal import Decimal

from omie_client.errors import OmieError, OutcomeUnknown
from omie_client.market.orders import Order
from omie_client.sandbox.mic.entry import Rejection
from omie_client.sandbox.mic.model import Refusal
from simulation.world import BY_HAND, TARGETED


def new_order(world):
    """Buyers and sellers never cross, so that no guard but RUC and RAD has much to say."""
    chance = world.chance
    side = chance.choice(("buy", "sell"))
    kind = chance.choice(({}, {}, {}, {}, {"execution": "IOC"}, {"peak_mw": 1}))
    if "peak_mw" in kind:
        kind = {**kind, "peak_step_eur_mwh": "-0.1" if side == "buy" else "0.1"}
    return Order(
        unit=chance.choice(BY_HAND),
        side=side,
        contract=chance.choice(world.contracts),
        quantity_mw=chance.randint(2, 9),
        price_eur_mwh=_price(chance, side),
        **kind,
    )


def _price(chance, side):
    return Decimal(chance.randint(3000, 4900) + 3000 * (side == "sell")).scaleb(-2)


async def act(world, process):
    """One thing that a bot might do, to its own orders or to those of the agent's other bots."""
    chance, market = world.chance, process.market
    known = market.orders()
    mine = [each for each in known if each.reference in process.references]
    order = chance.choice(mine if mine and chance.random() < 0.85 else known or [None])
    action = chance.choices(
        ("place", "basket", "price", "reduce", "cancel", "cancel all"), (5, 2, 6, 2, 3, 0.4)
    )[0]
    if order is None or action in ("place", "basket"):
        orders = [new_order(world) for _ in range(3 if action == "basket" else 1)]
        handles = market.submit(orders, chance.choice(("none", "none", "none", "valid")))
        process.references.update(each.reference for each in handles)
        world.note(f"{process.name} submits {[each.reference for each in handles]}")
        return await handles[0].confirmed(30)
    world.note(f"{process.name}: {action} {order}")
    if action == "cancel all":
        return await market.cancel_all(unit=chance.choice(BY_HAND))
    if action == "cancel" or order.order.unit == TARGETED:
        # A bot may stop waiting at any moment.
        return await asyncio.wait_for(order.cancel(), chance.choice((0.3, 100, 100)))
    if order.stage == "hibernated":
        return await order.activate()
    if action == "reduce":
        return await order.modify(quantity_mw=max(1, order.order.quantity_mw - 1))
    return await order.modify(price_eur_mwh=_price(chance, order.order.side))


async def aim(world, process):
    """Every bot works the same targets, which go on changing. The first contract's only rises."""
    while True:
        for contract, wanted in world.targets.items():
            net_mw, price = wanted[-1]
            if net_mw or len(wanted) > 1:
                await process.market.target(
                    contract, unit=TARGETED, net_mw=net_mw, price_eur_mwh=price
                )
        await asyncio.sleep(1)


def _move_target(world):
    chance, contract = world.chance, world.chance.choice(world.contracts)
    net_mw = world.targets[contract][-1][0]
    net_mw = (
        net_mw + chance.randint(0, 3) if contract == world.contracts[0] else chance.randint(-6, 6)
    )
    world.targets[contract].append((net_mw, chance.randint(50, 55)))
    world.note(f"the target on {contract} is {world.targets[contract][-1]}")


async def connect(world, process):
    while process.market is None:
        try:
            process.market = await process.mic.connect()
        except OmieError as error:
            world.note(f"{process.name} cannot connect: {error}")
            await asyncio.sleep(2)
    process.history = {(trade.id, trade.side) for trade in process.market.trades()}
    process.history |= {
        (t.id, "buy" if t.side == "C" else "sell") for t in world.engine.trades if t.annulled
    }
    world.note(f"{process.name} is connected")


async def bot(world, process, until):
    async def one():
        try:
            world.note(f"{process.name} gets {await act(world, process)}")
        except (OmieError, TimeoutError) as error:
            world.note(f"{process.name} gets {type(error).__name__}: {error}")
            if isinstance(error, OutcomeUnknown) and error.references:
                await _after_doubt(world, process.market.order(error.references[0]))

    async def listen():
        async for event in process.market.events():
            process.events.append(event)
            world.note(
                f"{process.name} is told {event.kind} {event.order and event.order.id}", quiet=True
            )

    process.run(listen())
    process.run(aim(world, process))
    while world.loop.time() < until:
        process.run(one())
        await asyncio.sleep(world.chance.expovariate(0.7))


async def _after_doubt(world, order):
    """A trader may enter a lost order again by hand, and a bot may want it gone."""
    if order.id is None and world.chance.random() < 0.3 and order.order.peak_mw is None:
        terms = order.order
        amounts = {"quantity": int(terms.quantity_mw * 10), "price": int(terms.price_eur_mwh * 100)}
        if any(
            each.market and each.market._cache.own.habits.echoes_references
            for each in world.processes
        ):
            _from_web(world, terms.contract_id, terms.side.code, unit=terms.unit, **amounts)
    elif world.chance.random() < 0.5:
        with contextlib.suppress(OmieError):
            await order.cancel()


def _from_web(world, *terms, **more):
    order = world.venue.entry.place_from_web(*terms, **more)
    world.note(f"order {order.id} comes from the web page")
    world.venue.catch_up()


async def market_moves(world, until):
    chance, engine = world.chance, world.engine
    moves = ("hit", "fill", "between lists", "hibernate", "remove", "lose", "annul", "refuse")
    targeting = chance.random() < 0.5
    while world.loop.time() < until:
        await asyncio.sleep(chance.expovariate(0.6))
        if targeting and chance.random() < 0.4:
            _move_target(world)
        world.venue.catch_up()
        order = chance.choice([each for each in engine.live.values() if each.agent] or [None])
        move = chance.choices(moves, (6, 2, 1, 1, 0.5, 0.7, 0.5, 1.5))[0]
        world.note(f"the market: {move} {order and order.id}")
        if move == "refuse":
            refusal = Refusal("INVALID_ORDER", "Refused.")
            how = chance.random() < 0.5, chance.choice(("SREJ", "SERR"))
            world.venue.entry.planned_rejections.append(Rejection(refusal, *how))
        elif move == "annul" and (standing := [t for t in engine.trades if _may_annul(world, t)]):
            engine.annul_trade(chance.choice(standing).id)
        elif order and move in ("hit", "fill"):
            engine.hit(order.id, 10 if move == "hit" else order.remaining)
        elif order and move == "between lists":
            engine.fill_between_lists(order.id, 10)
        elif order and move == "hibernate":
            engine.hibernate(order)
        elif order and move == "remove":
            engine.end(order, "ADEL")
        elif order and move == "lose" and engine.set_state_lost(order.id, True):
            world.loop.call_later(chance.uniform(1, 8), engine.set_state_lost, order.id, False)
        world.venue.catch_up()


def _may_annul(world, trade):
    """Where a target has bought and sold, undoing either would take it past itself."""
    return not trade.annulled and (trade.unit, trade.contract_id) != (TARGETED, world.contracts[1])


async def faults(world, until, start_bot):
    chance, network = world.chance, world.network
    for mishap in network.odds:
        network.odds[mishap] = chance.choice((0, 0, 0.02, 0.1))
    kinds = ("cut", "link stall", "broker stall", "memory alarm", "death", "store outage")
    kinds = chance.sample(kinds, chance.randint(0, len(kinds)))
    while True:
        await asyncio.sleep(chance.expovariate(0.12))
        if not kinds or world.loop.time() > until:
            break
        kind, seconds = chance.choice(kinds), chance.uniform(1, chance.choice((20, 20, 45)))
        process = chance.choice([each for each in world.processes if not each.dead] or [None])
        links = process.links() if process else []
        world.note(f"FAULT {kind} of {process and process.name}, {seconds:.1f} s")
        if kind == "cut" and links:
            links[0].drop("cut")
        elif kind == "link stall" and links:
            network.trouble(links[0], "stalled", seconds)
        elif kind in ("broker stall", "memory alarm"):
            network.trouble(network, "alarm" if kind == "memory alarm" else "stalled", seconds)
        elif kind == "death" and process:
            process.kill()
            world.loop.call_later(seconds / 2, start_bot, process.certificate)
        elif kind == "store outage" and process:
            network.trouble(chance.choice((world, process)), "store_down", seconds)
    await asyncio.sleep(max(0, until - world.loop.time()))
    network.odds = dict.fromkeys(network.odds, 0)
