"""How numbers are written with a decimal point, and with a decimal comma."""

import re

import pandas as pd

_SPACES = " \u00a0\u2009\u202f"
_NEUTRAL_SEPARATORS = _SPACES + "'’"
# Above this, neighbouring whole numbers are one float.
LARGEST_EXACT = 2**53
CURRENCIES = "$€£¥₹₩"
_FULL_WIDTH = "０１２３４５６７８９．，－＋"
_TO_ASCII = str.maketrans(_FULL_WIDTH + "−", "0123456789.,-+-")


def _number_pattern(decimal: str, thousands: str) -> str:
    # Groups of two before the last are the Indian style, as in 12,34,567.
    grouped = (
        f"[1-9][0-9]{{0,2}}(?:[{thousands}{_NEUTRAL_SEPARATORS}][0-9]{{3}})+"
        f"|[1-9][0-9]?(?:[{thousands}][0-9]{{2}})+[{thousands}][0-9]{{3}}"
    )
    digits = f"(?:(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return f"[+-]?(?:{digits}(?:[eE][+-]?[0-9]+)?|[Ii]nf(?:inity)?|INF)"


NUMBER_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_NUMBERS = {decimal: re.compile(pattern) for decimal, pattern in NUMBER_PATTERNS.items()}


def fitting_decimals(text: str) -> str:
    """The decimal marks under which `text` is a number: none, one or both."""
    return "".join(decimal for decimal, number in _NUMBERS.items() if number.fullmatch(text))


def bare_numbers(texts: pd.Series) -> pd.Series:
    """The texts with ASCII digits and signs, and without a currency sign that they share."""
    if texts.str.contains(f"[{_FULL_WIDTH}−]").any():
        texts = texts.str.translate(_TO_ASCII)
    priced = "".join(texts[texts.str.contains(f"[{CURRENCIES}]")])
    signs = set(priced) & set(CURRENCIES)
    if len(signs) == 1:
        sign, gap = f"[{signs.pop()}]", f"[{_SPACES}]*"
        texts = texts.str.replace(f"^([+-]?){sign}{gap}|{gap}{sign}$", r"\1", regex=True)
    return texts


def parse_numbers(texts: pd.Series, decimal: str) -> pd.Series:
    """The values of texts that all match `NUMBER_PATTERNS[decimal]`."""
    thousands = "," if decimal == "." else "."
    plain = texts.str.replace(f"[{thousands}{_NEUTRAL_SEPARATORS}]", "", regex=True)
    numbers = pd.to_numeric(plain.str.replace(",", ".", regex=False).astype(object))
    # Whole numbers too long for 64 bits come back as Python objects.
    return numbers.astype(float) if numbers.dtype == object else numbers
