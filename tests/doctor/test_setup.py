from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from omie_client.doctor import diagnose
from omie_client.sandbox.pki import Pki
from support.diagnoses import NO_MIC, examine, having, keys, suggestions

WS = {"ws.agent", "ws.permissions", "ws.clock", "ws.8100", "ws.8101"}


def envelope(content):
    return f"<Envelope><Body>{content}</Body></Envelope>"


def certificate_ending(sandbox, tmp_path, days):
    client = sandbox.pki.clients[0]
    key = serialization.load_pem_private_key(client.key_path.read_bytes(), None)
    name, now = client.certificate.subject, datetime.now(UTC)
    made = x509.CertificateBuilder(
        name, name, key.public_key(), 1, now - timedelta(days=99), now + timedelta(days=days)
    ).sign(key, hashes.SHA256())
    (path := tmp_path / "short.pem").write_bytes(made.public_bytes(serialization.Encoding.PEM))
    return path


async def test_unconfigured_mic_is_a_skip(sandbox):
    report = await examine(sandbox, **NO_MIC)
    assert report.ok
    assert "not configured" in report["mic.login"].summary
    assert "Everything in the MIC profile." in report.unchecked


async def test_no_settings_at_all_are_findings():
    report = await diagnose()
    assert keys(report) == {"OMIE_AGENT", "OMIE_CERT", "OMIE_ENVIRONMENT"}
    assert (having(report, "failed"), report.exit_code) == ({"settings"}, 2)
    assert "OMIE_AGENT" in report["store"].summary


async def test_each_broken_setting_is_named_and_stops_only_what_needs_it(sandbox_env, monkeypatch):
    monkeypatch.setenv("OMIE_MIC_PORT", "many")
    monkeypatch.setenv("OMIE_RUC_LIMIT", "-1")
    monkeypatch.setenv("OMIE_MRA_ACTIONS", "5")
    monkeypatch.delenv("OMIE_MIC_APP_ID")
    report = await diagnose()
    assert keys(report) == {
        "OMIE_MIC_PORT",
        "OMIE_RUC_LIMIT",
        "OMIE_MRA_ACTIONS",
        "OMIE_MIC_APP_ID",
    }
    assert having(report, "ok") >= WS
    assert "OMIE_MIC_PORT" in report["mic.login"].summary


async def test_broken_proxy_setting_is_not_gone_around(sandbox_env, monkeypatch):
    monkeypatch.setenv("OMIE_WS_PROXY", "socks://me:hunter2@127.0.0.1")
    report = await diagnose(listen_seconds=0)
    assert having(report, "skipped") >= {"trust", *WS}
    assert not [each for each in sandbox_env.referee.requests if each.api == "ws"]
    assert "hunter2" not in repr(report)


async def test_unreadable_settings_file_is_a_finding(tmp_path, monkeypatch):
    (path := tmp_path / "omie.toml").write_text("agent = ")
    monkeypatch.setenv("OMIE_CONFIG", str(path))
    report = await diagnose()
    assert "not valid TOML" in report["settings"].summary
    assert (having(report, "ok"), report.exit_code) == (set(), 2)


async def test_broken_profile_leaves_soap_checked(sandbox, tmp_path):
    (path := tmp_path / "p.toml").write_text("records.order.prize = 'x'")
    report = await examine(sandbox, mic_profile=path)
    assert "Did you mean records.order.price" in report["mic.profile"].summary
    assert having(report, "ok") >= WS


async def test_without_a_store_nothing_is_sent(sandbox, tmp_path):
    (path := tmp_path / "store.sqlite").write_text("This is no database. " * 100)
    report = await examine(sandbox, store=path)
    assert (keys(report), having(report, "failed")) == ({"OMIE_STORE"}, {"store"})
    assert having(report, "ok") >= {"certificate", "trust"}
    assert sandbox.referee.requests == []


async def test_expired_certificate_is_named_and_not_used(sandbox, tmp_path):
    report = await examine(sandbox, cert=certificate_ending(sandbox, tmp_path, -1))
    assert "expired on" in report["certificate"].summary
    assert (keys(report), report.exit_code) == ({"OMIE_CERT"}, 2)
    assert "certificate" in report["ws.8101"].summary
    assert report["store"].verdict == "ok"
    assert sandbox.referee.requests == []


async def test_certificate_near_its_end_is_a_warning(sandbox, tmp_path):
    report = await examine(sandbox, cert=certificate_ending(sandbox, tmp_path, 9), **NO_MIC)
    assert report["certificate"].verdict == "warning"


async def test_untrusted_server_names_the_bundle(sandbox, tmp_path):
    report = await examine(sandbox, ca_bundle=Pki(tmp_path / "other", "X", clients=0).ca_path)
    assert (keys(report), having(report, "failed")) == ({"OMIE_CA_BUNDLE"}, {"trust", "mic.login"})
    assert report["ws.agent"].summary == "trust failed."


async def test_certificate_of_another_agent_gets_the_right_code(sandbox):
    report = await examine(sandbox, agent="OTHER")
    assert suggestions(report) == {"OMIE_AGENT": "SBOX"}
    assert having(report, "failed") == {"ws.agent", "mic.login"}


async def test_wrong_application_id_is_named(sandbox):
    assert keys(await examine(sandbox, mic_app_id="other.v1")) == {"OMIE_MIC_APP_ID"}


async def test_wrong_request_exchange_is_named_without_trying_every_inquiry(sandbox):
    report = await examine(sandbox, mic_exchange="other", listen_seconds=0, mic_profile=None)
    assert report["mic.MinimumTimeList"].differences[0].key == "OMIE_MIC_EXCHANGE"
    assert having(report, "failed") == {"mic.MinimumTimeList", "mic.ServerDateTime"}


@pytest.mark.parametrize(
    ("card", "day_ahead", "until", "verdict", "said"),
    [
        ("C", "M", "2999-01-01", "warning", "read-only"),
        ("A", "L", "2999-01-01", "warning", "day-ahead"),
        ("A", "M", "2001-01-01", "failed", "not in force"),
    ],
)
async def test_card_that_cannot_offer_is_told(sandbox, card, day_ahead, until, verdict, said):
    user = f"""<RespuestaDatosUsuario>
        <IdAgente><CodAgente v="SBOX"/><DesAgente v="x"/><PerfilAgente v="COM"/></IdAgente>
        <DatosTarjeta><CodTarjeta v="x"/><PerfilTarjeta v="{card}"/><DatosTitular/>
        <Validez><FechaAlta v="2000-01-01"/><FechaBaja v="{until}"/></Validez>
        <Permisos><Permiso cod="RMD" perfil="{day_ahead}"/><Permiso cod="RMI" perfil="M"/>
        </Permisos></DatosTarjeta></RespuestaDatosUsuario>"""
    sandbox.faults.raw_reply(envelope(user), match="ConsultaDatosUsuario")
    report = await examine(sandbox, **NO_MIC)
    assert (report["ws.permissions"].verdict, keys(report)) == (verdict, {"OMIE_CERT"})
    assert said in report["ws.permissions"].summary


@pytest.mark.parametrize(("seconds", "said"), [(300, "ahead of"), (-300, "behind")])
async def test_skewed_clock_fails_on_both_apis(sandbox, seconds, said):
    sandbox.clock.skew(seconds)
    report = await examine(sandbox, mic_profile=None)
    assert having(report, "failed") == {"ws.clock", "mic.ServerDateTime"}
    assert said in report["ws.clock"].summary


async def test_time_without_an_offset_in_another_zone_names_the_zone(sandbox):
    there = datetime.now(ZoneInfo("Etc/GMT+5")).replace(tzinfo=None)
    reply = envelope(f'<FechaHora v="{there.isoformat()}"/>')
    sandbox.faults.raw_reply(reply, match="ConsultaFechaHora")
    assert suggestions(await examine(sandbox, **NO_MIC)) == {"OMIE_WS_ZONE": "Etc/GMT+5"}


async def test_renamed_columns_are_named_and_their_limits_kept_meanwhile(sandbox):
    add = sandbox.auctions.queries.add_table
    sandbox.limits.set_minimum_time(8101, 2)
    columns = {"Consulta": "Num", "MsAgente": "Num", "MsTarjeta": "Num", "Via": "Txt"}
    add(8101, columns, [(8101, 1000, 2000, "AMBAS"), (5202, 500, 1000, "WEB")])
    add(8100, {"CdConsult": "Num", "Desde": "Hor", "Hasta": "Hor"}, [(1, "10:00:00", "11:00:00")])
    names = suggestions(await examine(sandbox, **NO_MIC))
    assert names == {
        "8100.HoraIni": "Desde",
        "8100.HoraFin": "Hasta",
        "8101.CdConsult": "Consulta",
        "8101.TMinAge": "MsAgente",
        "8101.TMinCert": "MsTarjeta",
        "8101.TipoAcceso": "Via",
    }
    assert (await examine(sandbox, ws_names=names, **NO_MIC)).ok


async def test_minimum_times_in_seconds_name_the_unit(sandbox):
    columns = {"CdConsult": "Num", "TMinAge": "Num", "TMinCert": "Num"}
    sandbox.auctions.queries.add_table(8101, columns, [(5202, 1, 2)])
    assert suggestions(await examine(sandbox, **NO_MIC)) == {"OMIE_WS_MINIMUM_TIME_UNIT": "s"}


async def test_excluded_query_is_held_back(sandbox):
    sandbox.limits.add_exclusion(8101, "00:00:00", "23:59:59")
    report = await examine(sandbox, **NO_MIC)
    assert (having(report, "failed"), report.exit_code) == ({"ws.8101"}, 3)
    assert not sandbox.referee.requests_for(8101)


async def test_refused_signature_names_its_settings_and_hides_nothing(sandbox):
    fault = "<Fault><faultcode>Client</faultcode><faultstring>Firma no válida</faultstring></Fault>"
    sandbox.faults.raw_reply(envelope(fault), status=500, match="ConsultaDatosUsuario")
    sandbox.faults.http_error(match=8100)
    report = await examine(sandbox, **NO_MIC)
    assert keys(report) == {"OMIE_WS_SIGNATURE"}
    assert having(report, "failed") == {"ws.agent", "ws.8100"}
    assert having(report, "ok") >= {"ws.clock", "ws.8101"}


@pytest.mark.parametrize("faulty", [True, False])
async def test_sqlite_with_the_wal_reset_bug_is_a_warning(sandbox, monkeypatch, faulty):
    monkeypatch.setattr("omie_client.doctor.local.has_wal_reset_bug", lambda: faulty)
    report = await examine(sandbox, **NO_MIC)
    assert report.ok
    assert ("store.sqlite" in having(report, "warning")) == faulty
