"""Parses the XML of OpenCV's FileStorage into the values that its YAML would hold."""

import re
from typing import Any
from xml.etree import ElementTree


def _scalar(word: str) -> Any:
    try:
        return float(word)
    except ValueError:
        return word.strip('"')


def _value(element: ElementTree.Element) -> Any:
    if len(element) and all(child.tag == "_" for child in element):  # OpenCV's lists.
        return [_value(child) for child in element]
    if len(element):
        content = {child.tag: _value(child) for child in element}
        if len(content) < len(element):
            raise ValueError(f"a key appears twice in <{element.tag}>")
        return content
    values = [_scalar(word) for word in (element.text or "").split()]
    if any(isinstance(value, str) for value in values) and element.tag != "data":
        return (element.text or "").strip().strip('"')
    return values[0] if len(values) == 1 and element.tag != "data" else values


def parse_xml(text: str) -> Any:
    """Parse the document, or raise a ValueError that gives the cause."""
    if "<!DOCTYPE" in text:  # Its entities could expand without bound.
        raise ValueError("it has a DOCTYPE, which OpenCV never writes")
    try:
        # The text is decoded already, so the encoding that it declares no longer holds.
        return _value(ElementTree.fromstring(re.sub(r"<\?xml.*?\?>", "", text, count=1)))
    except (ElementTree.ParseError, RecursionError) as error:
        raise ValueError(str(error)) from None
