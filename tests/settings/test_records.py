import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from stdnum import isin
from stdnum.iso7064 import mod_97_10

from omie_client.errors import InvalidInput, SettingsError
from omie_client.settings.records import RecordSettings

LEI = "EXAMPLE0000000000A" + mod_97_10.calc_check_digits("EXAMPLE0000000000A")


def test_order_overrides_and_clears_the_parties_of_the_settings():
    settings = RecordSettings(lei=LEI, client_code="AGGR", executed_by="bot", direct_access="no")
    assert settings.parties({"executed_by": "other", "client_code": ""}) == {
        "lei": LEI,
        "client_code": "",
        "executed_by": "other",
        "direct_access": "false",
    }


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("lei", LEI.replace("A", "B", 1)),
        ("client_code", LEI.replace("A", "B", 1)),
        ("broker_lei", "short"),
        ("trading_capacity", "OWN"),
        ("executed_by", "x" * 51),
        ("direct_access", "perhaps"),
    ],
)
def test_wrong_party_is_refused_before_it_reaches_the_journal(name, value):
    with pytest.raises(SettingsError, match=f"OMIE_{name.upper()}"):
        RecordSettings(**{name: value})
    with pytest.raises(InvalidInput, match=f"order's {name}"):
        RecordSettings().parties({name: value})


def test_misspelt_party_is_refused():
    with pytest.raises(InvalidInput, match="capacity is no party"):
        RecordSettings().parties({"capacity": "DEAL"})


@given(st.text("ABXZ0159", min_size=9, max_size=9))
def test_isin_check_agrees_with_stdnum(body):
    right = isin.calc_check_digit(f"ES{body}")
    assert RecordSettings().parties({"isin": f"ES{body}{right}"})
    with pytest.raises(InvalidInput, match="check digits"):
        RecordSettings().parties({"isin": f"ES{body}{(int(right) + 1) % 10}"})


def test_national_id_stays_out_of_the_repr():
    assert "PT123456789" not in repr(RecordSettings(decided_by="PT123456789"))


def test_trading_path_loads_no_back_office_module():
    script = (
        "import sys, omie_client.client, omie_client.mic, omie_client.ws\n"
        f"omie_client.Settings(lei={LEI!r}).parties()\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    banned = ("stdnum", *(f"omie_client.formats.{name}" for name in ("gas", "sinacor", "rts24")))
    assert "omie_client.client" in loaded
    assert [name for name in loaded if name.startswith(banned)] == []
