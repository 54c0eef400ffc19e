"""Settings from their layers. Later wins: defaults, preset, file, environment, --set."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from livoxd.common.errors import InputError
from livoxd.common.problems import describe, nearest
from livoxd.common.text import parse_toml, read_text
from livoxd.settings.models import Settings
from livoxd.settings.vendor import vendor_settings
from tracker.config import PRESETS

log = logging.getLogger(__name__)

ENVIRONMENT_PREFIX = "LIVOXD_"
OLD_MAX_SPEED = 15.0  # `livoxd config` once wrote this into every file
FIELDS: dict[str, FieldInfo] = {
    f"{section}.{name}": field
    for section, model in Settings()
    for name, field in type(model).model_fields.items()
}
_Entry = tuple[str, Any, str]  # key, value, where it came from


def load_settings(
    config: Path | None = None,
    preset: str = "default",
    overrides: Sequence[str] = (),
    environment: Mapping[str, str] = os.environ,
) -> Settings:
    if preset not in PRESETS:
        raise InputError(f"there is no preset {preset!r}; choose one of {', '.join(PRESETS)}")
    later = [*_from_environment(environment), *map(_from_override, overrides)]
    entries = [
        *_flatten(PRESETS[preset], f"preset {preset}"),
        *(_from_file(config, later) if config else ()),
        *later,
    ]
    tree: dict[str, dict[str, Any]] = {}
    for key, value, origin in entries:
        if key not in FIELDS:
            raise InputError(f"{origin}: unknown setting {key!r}; did you mean {nearest(key, FIELDS)}?")
        section, name = key.split(".")
        tree.setdefault(section, {})[name] = _coerce(value, FIELDS[key])
    try:
        settings = Settings.model_validate(tree)
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"][:2]))
        origins = [origin for name, _, origin in entries if name == key or name.startswith(f"{key}.")]
        raise InputError(f"{origins[-1]}: {describe(error)}") from error
    if config and settings.tracker.method == "default" and settings.detection.max_speed == OLD_MAX_SPEED:
        log.warning(
            "detection.max_speed is %g, an old default, so faster aircraft get no track; delete it from %s",
            OLD_MAX_SPEED,
            config,
        )
    return settings


def _from_file(path: Path, later: list[_Entry]) -> Iterator[_Entry]:
    text, named_json = read_text(path), path.suffix.lower() == ".json"
    if not text.strip():
        if named_json:  # it held the mount and master_sdk, and the defaults are no stand-in for those
            raise InputError(f"{path} is empty; copy the vendor's MID360_config.json again, or give TOML")
        log.warning("%s is empty, so it sets nothing", path)
    if not text.lstrip().startswith(("{", "//")):
        try:
            return _flatten(parse_toml(text, path), str(path))
        except InputError:
            if not named_json:  # whoever saved it as JSON needs to hear what is wrong with it as JSON
                raise
    address = {key: value for key, value, _ in later}.get("sensor.address")
    return _flatten(vendor_settings(text, path, address), str(path))


def _flatten(tree: Mapping[str, Any], origin: str, prefix: str = "") -> Iterator[_Entry]:
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from _flatten(value, origin, f"{prefix}{name.lower()}.")
        else:
            yield prefix + name.lower(), value, origin


def _from_environment(environment: Mapping[str, str]) -> Iterator[_Entry]:
    for variable, value in environment.items():
        if variable.startswith(ENVIRONMENT_PREFIX):
            section, _, name = variable.removeprefix(ENVIRONMENT_PREFIX).lower().partition("_")
            key = f"{section}.{name.lstrip('_')}"
            if section in Settings.model_fields:
                yield key, value, variable
            else:  # the environment is shared, so a stranger there is no reason to stop
                log.warning(
                    "ignoring %s, which is no setting; the nearest is %s", variable, nearest(key, FIELDS)
                )


def _from_override(text: str) -> _Entry:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text!r} has no value; write it like --set roi.max_range=20")
    return key.strip(), value, "--set"


def _coerce(value: Any, field: FieldInfo) -> Any:
    """Pydantic reads numbers and booleans from text. This adds quotes, lists and absent values."""
    if not isinstance(value, str):
        return value
    text = value.strip().strip("\"'")
    if get_origin(field.annotation) is tuple:
        return text.strip("[]()").replace(",", " ").split()
    return None if text.lower() in ("", "none", "null") else text
