import json
from datetime import UTC, datetime

from hypothesis import given, settings
from hypothesis import strategies as st

from omie_client.doctor import Report, text, ws_replies
from omie_client.doctor.mic_replies import INQUIRIES, REFUSAL, MicJudge
from omie_client.doctor.recording import Exchange
from omie_client.doctor.redaction import Redactor
from omie_client.doctor.throttle import longest_readings
from omie_client.mic.wire.profile import Profile
from omie_client.settings import Settings

NOW = datetime(2026, 6, 1, tzinfo=UTC)
NAME = "Zzyzx Qwfpg"
FIELDS = (
    "data orders trades units contracts books entries order book id orderID prc qty type status "
    "zone state dateTime sequence responseStatus responseCode responseText minimumTimes a.b"
)
SCALARS = (None, True, 0, -1, 10**30, 1.5, 1e300, "", "C", "BID", "ERR", "7", NAME, NOW.isoformat())
MESSAGES = st.recursive(
    st.sampled_from(SCALARS),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(FIELDS.split()), inner)
    ),
    max_leaves=12,
)


def exchange(api, name, reply, type=""):
    return Exchange(api=api, name=name, type=type, sent_at=NOW, received_at=NOW, reply=reply)


@settings(max_examples=60)
@given(MESSAGES, st.sampled_from(("", "Heartbeat", "BookUpdate", "OwnOrders")))
def test_any_message_gets_a_verdict_and_leaves_no_name_in_a_recording(message, type):
    names = (*INQUIRIES, REFUSAL, "broadcast")
    exchanges = [exchange("mic", name, json.dumps(message), type) for name in names]
    judge = MicJudge(Settings(), Profile(), exchanges)
    report = Report(tuple(judge.checks()), ())
    assert len(report.checks) == len(names)
    assert report["mic.OrderInfo"].verdict == "failed"
    assert text.render(report)
    redactor = Redactor(Settings(), Profile(), ())
    assert not [e for e in exchanges if "Qwfpg" in redactor.redact(e, judge.roles(e)).reply]


def test_limits_with_cells_of_the_wrong_kind_are_a_finding():
    cells = '<Txt n="CdConsult" v="x"/><Fec n="TMinCert" v="2026-01-01"/><Num n="TMinAge"/>'
    name = "RespuestaEjecucionConsultaEncolumnada"
    reply = f"<Envelope><Body><{name}><Fila>{cells}</Fila></{name}></Body></Envelope>"
    (check,) = ws_replies.checks(Settings(), [exchange("ws", "8101", reply)])
    assert check.verdict == "failed"


def test_minimum_times_of_unknown_form_are_read_at_their_longest():
    names = ["OrderList", "UserInfo"]
    assert longest_readings({"OrderList": 5000, "UserInfo": {"ms": "200"}}, names) == {
        "OrderList": 5,
        "UserInfo": 0.2,
    }
    assert longest_readings({"x": [{"n": "OrderList", "a": 2, "b": 7}]}, names) == {"OrderList": 7}
