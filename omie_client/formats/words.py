"""Compares words as people mean them, whatever their case, accents and spacing."""

import re
import unicodedata

_FILLERS = frozenset({"de", "del", "da", "do", "la", "of", "en", "em", "in", "por", "per"})


def words(text: str) -> list[str]:
    """`Preço (€/MWh)` gives preco, eur, mwh."""
    text = unicodedata.normalize("NFKD", text).casefold()
    for sign, word in (("€", "eur"), ("$", "usd"), ("£", "gbp"), ("¢", "cent"), ("%", "pct")):
        text = text.replace(sign, f" {word} ")
    bare = "".join(letter for letter in text if unicodedata.category(letter) not in ("Mn", "Cf"))
    return re.findall(r"[^\W_]+", bare)


def key(text: str) -> str:
    """`Número de oferta` and `numero_oferta` both give numerooferta."""
    found = words(text)
    return "".join(word for word in found if word not in _FILLERS or len(found) == 1)
