"""The docs' diagram of an order's states. Run this file to draw it again."""

import re
from pathlib import Path

from omie_client.orders.states import TABLE

PAGE = Path(__file__).parents[1] / "docs/order-states.md"
BLOCK = re.compile(r"(?<=```mermaid\n).*?(?=```)", re.DOTALL)


def diagram():
    live = max((sources for sources, _, _ in TABLE), key=len)
    lines = ["[*] --> queued", "state live {", *(f"    {state}" for state in live), "}"]
    for sources, trigger, target in TABLE:
        names = ["live"] if sources == live else [each for each in sources if each != target]
        lines += [f"{name} --> {target}: {trigger}" for name in names]
    return "stateDiagram-v2\n" + "".join(f"    {line}\n" for line in lines)


def test_the_diagram_is_the_transition_table():
    assert BLOCK.search(PAGE.read_text("utf-8"))[0] == diagram(), f"Run python {__file__}"


if __name__ == "__main__":
    PAGE.write_text(BLOCK.sub(diagram(), PAGE.read_text("utf-8"), 1), "utf-8")
