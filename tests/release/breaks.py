"""List what a release had and today's code lacks. Additions break nothing, so none is listed."""

import dataclasses
import re
from xml.etree import ElementTree

from gtcalib.rig.document import read_document
from scripts.programs.pin_release import AN_OBJECT, exported, parameters, public_types

BY_POSITION = ("positional-only", "positional or keyword")


def lost(what, released, today):
    return [f"{what} {name} is gone" for name in released if name not in today]


def _lost_or_moved(what, released, today):
    kept = [name for name in today if name in released]
    moved = kept != [name for name in released if name in today]
    return lost(what, released, today) + [f"the {what}s' order is now {kept}"] * moved


def _same_default(released, today):
    """Compare by equality, so a default may become a subclass that marks it as not given."""
    return released == AN_OBJECT or today == (
        tuple(released) if isinstance(released, list) else released
    )


def _parameter_breaks(released, function):
    today = {entry["name"]: entry for entry in parameters(function)}
    names = [entry["name"] for entry in released]
    breaks = _lost_or_moved("parameter", names, today)
    for position, old in enumerate(released):
        if (new := today.get(name := old["name"])) is None:
            continue
        if new["kind"] != old["kind"]:
            breaks.append(f"{name} is now {new['kind']}")
        if old["kind"] in BY_POSITION and list(today).index(name) != position:
            breaks.append(f"{name} has another position")
        if "default" in old and "default" not in new:
            breaks.append(f"{name} is now required")
        elif "default" in old and not _same_default(old["default"], new["default"]):
            breaks.append(f"{name} has another default")
    return breaks + [
        f"{name} is new, and required"
        for name, new in today.items()
        if name not in names and "default" not in new and "variadic" not in new["kind"]
    ]


def name_breaks(released):
    today = exported()
    breaks = lost("name", released, today)
    for name in sorted(released.keys() & today.keys()):
        value, old = today[name], released[name]
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        found = _parameter_breaks(old["parameters"], value)
        found += _lost_or_moved("field", old.get("fields", ()), [field.name for field in fields])
        breaks += [f"{name}: {text}" for text in found]
    return breaks


def _follow(path, examples):
    """Return the value at a path such as `gtcalib_factors.Solution.residuals().cameras[0]`."""
    package, name, *steps = re.findall(r"\w+|\(\)", path)
    value = examples[f"{package}.{name}"]
    for step in steps:
        if step == "()":
            value = value()
        else:
            value = value[int(step)] if step.isdigit() else getattr(value, step)
    return value


def _member_breaks(released, value):
    breaks = lost("type", released.get("types", ()), public_types(type(value)))
    breaks += lost("key", released.get("keys", ()), value)
    for name in released.get("attributes", ()):
        if not hasattr(value, name):
            breaks.append(f"attribute {name} is gone")
        elif callable(getattr(type(value), name, None)) and name not in vars(value):
            breaks.append(f"attribute {name} is now a method")
    for name, old in released.get("methods", {}).items():
        if callable(method := getattr(value, name, None)):
            breaks += [f"{name}: {text}" for text in _parameter_breaks(old, method)]
        else:
            breaks.append(f"method {name} is gone")
    return breaks


def object_breaks(released, examples):
    breaks = []
    for path, old in released.items():
        try:
            value = _follow(path, examples)
        except (AttributeError, LookupError):
            breaks.append(f"{path} cannot be reached")
        else:
            breaks += [f"{path}: {text}" for text in _member_breaks(old, value)]
    return breaks


def _argument_breaks(old, new):
    (least, most), (old_least, old_most) = new["values"], old["values"]
    breaks = lost("choice", old.get("choices", ()), new["choices"]) if "choices" in new else []
    if "choices" in new and "choices" not in old:
        breaks.append("takes only some choices now")
    if least > old_least or most < old_most:
        breaks.append(f"takes {least} to {most} values now")
    return breaks


def _by_spelling(arguments):
    return {
        spelling: entry
        for name, entry in arguments.items()
        for spelling in (name, *entry.get("aliases", ()))
    }


def command_breaks(released, today):
    breaks = lost("command", released, today)
    for command in sorted(released.keys() & today.keys()):
        old, new = _by_spelling(released[command]), _by_spelling(today[command])
        found = lost("spelling", old, new)
        for name in sorted(old.keys() & new.keys()):
            found += [f"{name}: {text}" for text in _argument_breaks(old[name], new[name])]
        needed = [entry for name, entry in new.items() if old.get(name, {}).get("required")]
        found += [
            f"{name} is now required"
            for name, entry in today[command].items()
            if entry.get("required") and not any(entry is other for other in needed)
        ]
        breaks += [f"{command}: {text}" for text in found]
    return breaks


def leaves(content, path=""):
    """Flatten a parsed file into its innermost values, keyed by paths as `cameras[0].frames`."""
    if isinstance(content, dict) and content:
        parts = {f"{path}.{key}".lstrip("."): value for key, value in content.items()}
    elif isinstance(content, list) and content:
        parts = {f"{path}[{index}]": value for index, value in enumerate(content)}
    else:
        return {path: content}
    return {key: leaf for place, part in parts.items() for key, leaf in leaves(part, place).items()}


def _urdf_content(element):
    content = {
        key: [float(word) for word in text.split()] if key in ("xyz", "rpy") else text
        for key, text in element.attrib.items()
    }
    for child in element:
        content.setdefault(child.tag, []).append(_urdf_content(child))
    return content


def file_leaves(path):
    """Flatten a URDF file, a JSON file, or a YAML file in Kalibr's or OpenCV's style."""
    if path.suffix == ".urdf":
        return leaves(_urdf_content(ElementTree.parse(path).getroot()))
    return leaves(read_document(path).content)


def key_breaks(released, today):
    """Compare two files' `leaves`. A list may change its length, but must keep its keys."""

    def keys(paths):
        steps = [re.sub(r"\[\d+]", "[]", path).split(".") for path in paths]
        stems = {".".join(path[: end + 1]) for path in steps for end in range(len(path))}
        return {re.sub(r"(\[])+$", "", stem) for stem in stems}

    return lost("key", sorted(keys(released)), keys(today))
