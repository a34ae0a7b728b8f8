"""Records of the MIC's default dialect."""

ES, PT = "10YES-REE------0", "10YPT-REN------W"
_PLACE = {"zone": ES, "unit": "U", "contractID": 1, "type": "C", "prc": 33.3, "qty": 5}
_PLACE["timestamp"] = "2026-01-01T10:00:00+01:00"
ORDER = {
    **_PLACE,
    "orderID": 7,
    "orderIDIni": 7,
    "message": "r",
    "status": "ACTI",
    "action": "UADD",
    "qtyIni": 5,
    "revision": 1,
    "surprise": [1],
}
TRADE = {**_PLACE, "tradeID": 3, "orderID": 7}
CONTRACT = {
    "contractID": 1,
    "name": "Noon",
    "deliveryStart": "2026-01-01T12:00:00+01:00",
    "deliveryEnd": "2026-01-01T12:15:00+01:00",
    "tradingStart": "2025-12-31T15:20:00+01:00",
    "tradingEnd": "2026-01-01T11:00:00+01:00",
    "state": "TRADE",
}
