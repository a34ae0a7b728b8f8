"""The states of an order, and the one table of its moves between them."""

from enum import StrEnum, auto


class State(StrEnum):
    QUEUED = auto()
    SENT = auto()
    ACKNOWLEDGED = auto()
    IN_DOUBT = auto()
    """Its reply was lost, or was an error that may be about another order of its message."""
    UNDESCRIBED = auto()
    """An id that is known only by its trades, or by the id that replaced it."""

    ACTIVE = auto()
    HIBERNATED = auto()
    UNCERTAIN = auto()
    """The server itself says that it does not know."""
    PENDING_MODIFY = auto()
    PENDING_CANCEL = auto()

    ENDING = auto()
    """Out of the book, but it is not proven yet whether filled, cancelled or replaced."""
    UNTRACED = auto()
    """Not in the book, and nothing more can be learnt."""
    NOT_PLACED = auto()
    REJECTED = auto()
    CANCELLED = auto()
    EXPIRED = auto()
    FILLED = auto()
    REPLACED = auto()


class Trigger(StrEnum):
    SEND = auto()
    ACKNOWLEDGE = auto()
    DOUBT = auto()
    PROVE_UNSENT = auto()
    GIVE_UP = auto()
    REST = auto()
    HIBERNATE = auto()
    LOSE_STATE = auto()
    MODIFY = auto()
    CANCEL = auto()
    LEAVE_BOOK = auto()
    REJECT = auto()
    DELETE = auto()
    EXPIRE = auto()
    FILL = auto()
    REPLACE = auto()


_S, _T = State, Trigger
UNREPORTED = (_S.SENT, _S.ACKNOWLEDGED, _S.IN_DOUBT)
IN_BOOK = (_S.ACTIVE, _S.HIBERNATED, _S.UNCERTAIN, _S.PENDING_MODIFY, _S.PENDING_CANCEL)
OPEN = frozenset((_S.QUEUED, *UNREPORTED, *IN_BOOK, _S.ENDING))
_LIVE = (*UNREPORTED, _S.UNDESCRIBED, *IN_BOOK, _S.ENDING)

TABLE: tuple[tuple[tuple[State, ...], Trigger, State], ...] = (
    ((_S.QUEUED,), _T.SEND, _S.SENT),
    ((_S.SENT, _S.IN_DOUBT), _T.ACKNOWLEDGE, _S.ACKNOWLEDGED),
    (UNREPORTED, _T.DOUBT, _S.IN_DOUBT),
    # Not from ACKNOWLEDGED: the server has had that order.
    ((_S.QUEUED, _S.SENT, _S.IN_DOUBT), _T.PROVE_UNSENT, _S.NOT_PLACED),
    (_LIVE, _T.REST, _S.ACTIVE),
    (_LIVE, _T.HIBERNATE, _S.HIBERNATED),
    (_LIVE, _T.LOSE_STATE, _S.UNCERTAIN),
    (_LIVE, _T.MODIFY, _S.PENDING_MODIFY),
    (_LIVE, _T.CANCEL, _S.PENDING_CANCEL),
    (_LIVE, _T.LEAVE_BOOK, _S.ENDING),
    (_LIVE, _T.GIVE_UP, _S.UNTRACED),
    (_LIVE, _T.REJECT, _S.REJECTED),
    (_LIVE, _T.DELETE, _S.CANCELLED),
    (_LIVE, _T.EXPIRE, _S.EXPIRED),
    (_LIVE, _T.FILL, _S.FILLED),
    (_LIVE, _T.REPLACE, _S.REPLACED),
)
_MOVES = {(state, trigger): target for states, trigger, target in TABLE for state in states}


class IllegalMove(RuntimeError):
    """A fault of the SDK: nothing that a server says leads here."""


def move(state: State, trigger: Trigger) -> State:
    if (target := _MOVES.get((state, trigger))) is None:
        raise IllegalMove(f"An order that is {state} cannot {trigger}.")
    return target


def correct(state: State, trigger: Trigger) -> State:
    """Move on the server's word, which overrules even an end that was concluded earlier."""
    if state not in _LIVE and trigger is Trigger.LEAVE_BOOK:
        return state
    return move(State.UNDESCRIBED, trigger)
