"""What the name of a column says of its part. The cells always have a say too."""

import re

TIME_NAME = re.compile(
    r"(?i)(.*[\W_])?(time|timestamp|stamp|date|mtu|datetime|datum|zeit|fecha|epoch|unix)([\W_].*)?"
    r"|y{4}mmdd(hh(mm|mi)?)?|t|ts|dt|ds|step|tick|index|period"
    r"|year|month|week|day|quarter|unnamed: 0"
)
_SUFFIX = r"([ _]?(id|name|code|no|nr|number))?"
SERIES_NAME = re.compile(
    rf"(?i)(series|name|sensor|metric|variable|tag|key|channel|unique|id|parameter|entity|element|field){_SUFFIX}"
)
STREAM_NAME = re.compile(
    r"(?i)(stations?|stn|site|device|location|symbol|ticker|plant|turbine|host|meter|city|country|room"
    rf"|zone|region|store|node|customer|household|building){_SUFFIX}"
)
VALUE_NAME = re.compile(r"(?i)_?(value|state)")
ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|record|row|seq|sequence|nr|stn|ean|gtin|mpan|mprn|nmi|imei|iccid|sku|isbn"
    r"|uuid|serial|barcode|zip|postcode)[.#]?|.*[\W_]no[.#]?|no[.#]|#|unnamed: 0)"
    r"|.*[a-z]I[Dd]"
)
# Nitric oxide, an index of prices and a number of visitors are series.
MAYBE_ID_NAME = re.compile(
    r"(?i)(.*[\W_])?(no|index|idx|number|num|code|account|customer|version)|n"
)
TOTAL_NAME = re.compile(
    r"(?i)(.*[\W_])?(total|sum|summe|mean|average|avg|min|max|annual)([\W_].*)?"
)
FLAG_NAME = re.compile(r"(?i)(.*[\W_])?(qc|qa|qf|qn|flags?|quality)([\W_](\d+|code|flag))?")


def is_key_name(name: str) -> bool:
    """Whether it may say what each row is about."""
    return bool(
        SERIES_NAME.fullmatch(name) or STREAM_NAME.fullmatch(name) or name.lower().endswith("_id")
    )
