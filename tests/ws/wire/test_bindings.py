import pytest
from lxml import etree

from omie_client.errors import InvalidInput, SettingsError
from support.soap import DAY

WSDL = """<definitions targetNamespace="urn:own" xmlns="http://schemas.xmlsoap.org/wsdl/"
  xmlns:soap="http://schemas.xmlsoap.org/wsdl/soap/" xmlns:t="urn:own"
  xmlns:om="http://www.omel.es/Schemas" xmlns:xs="http://www.w3.org/2001/XMLSchema">
<types><xs:schema><xs:import namespace="http://www.omel.es/Schemas"
  schemaLocation="https://127.0.0.1:{port}/xsd/Aviso.xsd"/></xs:schema></types>
<message name="In"><part name="body" element="om:Aviso"/></message>
<portType name="P">
<operation name="ServicioAltaAviso"><input message="t:In"/></operation></portType>
<binding name="B" type="t:P">
  <soap:binding style="{style}" transport="http://schemas.xmlsoap.org/soap/http"/>
  <operation name="ServicioAltaAviso"><soap:operation soapAction="urn:aviso"/>
  <input><soap:body use="literal" namespace="http://www.omel.es/Schemas"/></input></operation>
</binding></definitions>"""
XSD = """<xs:schema targetNamespace="http://www.omel.es/Schemas" elementFormDefault="qualified"
  xmlns:xs="http://www.w3.org/2001/XMLSchema"><xs:element name="Aviso"><xs:complexType>
<xs:sequence><xs:element name="Nivel" type="xs:int"/></xs:sequence>
</xs:complexType></xs:element></xs:schema>"""


@pytest.mark.parametrize(("style", "first"), [("rpc", "ServicioAltaAviso"), ("document", "Aviso")])
async def test_the_agents_own_wsdl_binds_and_its_schema_keeps_bad_xml_home(
    sandbox, connect, tmp_path, style, first
):
    folder = tmp_path / "omie schemas ñ"
    (folder / "xsd").mkdir(parents=True)
    port = sandbox.ws_url.split(":")[2].split("/")[0]
    (folder / "Aviso.WSDL").write_text(WSDL.format(style=style, port=port), "utf-8-sig")
    (folder / "xsd" / "Aviso.xsd").write_text(XSD)
    ws = connect(ws_schemas=folder).ws
    message = await ws._soap.prepare("AltaAviso", "<Aviso><Nivel>1</Nivel></Aviso>")
    assert message.headers["SOAPAction"] == '"urn:aviso"'
    assert etree.fromstring(message.content)[1][0].tag == f"{{http://www.omel.es/Schemas}}{first}"
    with pytest.raises(InvalidInput, match="Nivel"):
        await ws.call("AltaAviso", "<Aviso><Nivel>alto</Nivel></Aviso>")
    assert not sandbox.referee.requests


async def test_omies_own_schemas_pass_a_query_and_stop_a_wrong_one(connect, shared):
    ws = connect(ws_schemas=shared / "data" / "xsd-2024").ws
    assert await ws.query(5202, FechaCasacion=DAY)
    with pytest.raises(InvalidInput, match=r"MensajeEjecucionConsulta\.xsd"):
        await ws.query(5603, Fecha=DAY, Sesion=26)


async def test_a_folder_without_schemas_is_a_settings_error(connect, tmp_path):
    with pytest.raises(SettingsError, match="OMIE_WS_SCHEMAS"):
        await connect(ws_schemas=tmp_path / "missing").ws.user()


async def test_an_operation_is_renamed_by_a_setting_and_a_typo_stays_home(sandbox, connect):
    ws = connect(ws_operations={"ConsultaHora": "ServicioConsultaFechaHora"}).ws
    assert b"<FechaHora" in (await ws.call("ConsultaHora")).xml
    with pytest.raises(InvalidInput, match="Did you mean ServicioConsultaUmm"):
        await ws.call("ConsultaUm")
    assert len(sandbox.referee.requests) == 1


async def test_a_prefixed_payload_keeps_its_unqualified_children(ws):
    payload = etree.fromstring('<om:F xmlns:om="http://www.omel.es/Schemas"><N v="a b"/></om:F>')
    message = await ws._soap.prepare("ConsultaFactura", payload)
    (leaf,) = etree.fromstring(message.content)[1][0][0]
    assert (leaf.tag, leaf.get("v")) == ("N", "a b")
