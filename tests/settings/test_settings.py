import pickle
from pathlib import Path

import pytest

from omie_client.errors import HeldBack, SettingsError
from omie_client.settings import Settings
from omie_client.settings.connection import endpoint, scope


@pytest.fixture
def toml(tmp_path, monkeypatch):
    monkeypatch.delenv("OMIE_CONFIG")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "omie.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_arguments_beat_variables_which_beat_the_file(toml, monkeypatch, encoding):
    toml.write_text('agent = "FILE"\r\nmic_port = 1\r\nmax_offers_per_file = 1\r\n', encoding)
    monkeypatch.setenv("OMIE_MIC_PORT", "2")
    monkeypatch.setenv("OMIE_MAX_OFFERS_PER_FILE", "2")
    settings = Settings.from_env(max_offers_per_file=3)
    assert (settings.agent, settings.mic_port, settings.max_offers_per_file) == ("FILE", 2, 3)


def test_sandbox_url_in_the_environment_beats_production_in_the_file(toml, monkeypatch):
    toml.write_text('environment = "production"')
    monkeypatch.setenv("OMIE_WS_URL", "https://127.0.0.1:1/ws")
    assert endpoint(Settings.from_env()) == "https://127.0.0.1:1/ws"


def test_paths_in_a_file_are_relative_to_it(tmp_path):
    (file := tmp_path / "other.toml").write_text('cert = "agent.p12"')
    assert Settings.from_env(config=file).cert == tmp_path / "agent.p12"


def test_production_is_never_a_default():
    with pytest.raises(SettingsError, match="Missing setting OMIE_ENVIRONMENT"):
        scope(Settings(agent="A"))


def test_state_is_shared_however_the_system_is_named_and_never_across_systems():
    production = Settings(agent="A", environment="production")
    assert scope(production) == scope(Settings(agent="a", ws_url=endpoint(production)))
    assert scope(production) != scope(Settings(agent="A", environment="test"))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"max_offers_per_file": "0"}, "OMIE_MAX_OFFERS_PER_FILE"),
        ({"environment": "prod"}, "OMIE_ENVIRONMENT"),
        ({"ws_url": "http://127.0.0.1/"}, "https://"),
        ({"ws_url": "https://127.0.0.1/", "environment": "test"}, "both set"),
        ({"exclusion_zone": "Madrid"}, "IANA"),
        ({"connect_timeout_seconds": "nan"}, "OMIE_CONNECT_TIMEOUT_SECONDS"),
        ({"agnet": "A"}, "Did you mean agent"),
    ],
)
def test_wrong_setting_is_named(values, message):
    with pytest.raises(SettingsError, match=message):
        Settings.from_env(**values)


def test_secrets_stay_out_of_reprs_and_errors():
    settings = Settings(
        cert=Path("a.p12"), cert_password="hunter2", store="postgresql://u:hunter2@h"
    )
    assert "hunter2" not in repr(settings)
    assert "a.p12" in repr(settings)
    with pytest.raises(SettingsError) as caught:
        Settings(cert_password=["hunter2"])
    assert "hunter2" not in str(caught.value)


def test_errors_cross_a_process_pool_whole():
    error = pickle.loads(pickle.dumps(HeldBack("wait", rule="halt")))
    assert (type(error), str(error), error.rule) == (HeldBack, "wait", "halt")


@pytest.mark.parametrize("path", [r"C:\certs\agent.p12", r"C:\temp\new.p12"])
def test_a_windows_path_in_double_quotes_is_explained(toml, path):
    toml.write_text(f'cert = "{path}"')
    with pytest.raises(SettingsError, match="single quotes"):
        Settings.from_env()
    toml.write_text(f"cert = '{path}'")
    assert str(Settings.from_env().cert).endswith(path)


def test_with_no_settings_at_all_the_error_shows_the_way_to_the_sandbox():
    with pytest.raises(SettingsError, match=r"OMIE_AGENT and OMIE_ENVIRONMENT.*omie sandbox"):
        scope(Settings())


@pytest.mark.parametrize("name", ["ws_zone", "exclusion_zone"])
@pytest.mark.parametrize("zone", ["Madrid", "Europe", ""])
def test_a_zone_that_does_not_exist_is_refused_by_name(name, zone):
    with pytest.raises(SettingsError, match=f"OMIE_{name.upper()}.*no IANA"):
        Settings(**{name: zone})


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le", "utf-16-be"])
def test_file_is_read_as_windows_saves_it(toml, encoding):
    toml.write_text('# Configuración\ncert_password = "año€"', encoding)
    assert Settings.from_env().cert_password == "año€"


def test_file_in_two_encodings_is_refused(toml):
    toml.write_bytes('cert_password = "año"\n'.encode() + "# Configuración".encode("cp1252"))
    with pytest.raises(SettingsError, match="Save it as UTF-8"):
        Settings.from_env()


@pytest.mark.parametrize(
    "line", ["order_max_price_eur_mwh = 300", "OMIE_RUC_LIMIT = 9", "price_colar_eur_mwh = 5"]
)
def test_setting_below_a_tables_heading_is_refused(toml, line):
    toml.write_text(units := "[unit_power_mw]\nKEY = 1\nSOLAR_1 = 2\n")
    assert Settings.from_env().unit_power_mw == {"KEY": 1, "SOLAR_1": 2}
    toml.write_text(units + line)
    with pytest.raises(SettingsError, match=r"below \[unit_power_mw\]"):
        Settings.from_env()


@pytest.mark.parametrize("name", ["key", "cert"])
@pytest.mark.parametrize("text", ["-----BEGIN PRIVATE KEY-----\nMIIE\n", "MIIE" * 400])
def test_key_pasted_in_place_of_its_path_is_not_shown(name, text):
    assert repr(Settings(**{name: text})) == f"Settings({name}='***')"
