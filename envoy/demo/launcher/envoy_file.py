"""Applies the options to envoy.yaml. It is edited as text, so the copy keeps its comments."""

import json
import re

from . import LaunchError
from .options import DEFAULT_PORTS, DEMO, LOOPBACK, MODULE, Options

SOURCE = DEMO.parent / "envoy.yaml"


def render_envoy_file(options: Options) -> str:
    moved = {str(old): str(new) for old, new in zip(DEFAULT_PORTS, options.ports, strict=True)}
    text = re.sub(
        r"(localhost:|port_value: )(\d+)",
        lambda match: match[1] + moved.get(match[2], match[2]),
        SOURCE.read_text(encoding="utf-8"),
    )
    module = json.dumps(str(options.module.absolute()), ensure_ascii=False)
    text = _replace_first(text, f"filename: dist/{MODULE}", f"filename: {module}")
    if options.listen != LOOPBACK:
        text = _replace_first(text, f"address: {LOOPBACK}", f'address: "{options.listen}"')
    if options.store == "etcd":
        text = _replace_first(text, "store: {type: embedded}", "store: {type: etcd, cluster: etcd}")
    return text


def _replace_first(text: str, old: str, new: str) -> str:
    if old not in text:
        raise LaunchError(f"{SOURCE} no longer has `{old}`, which the demo must change")
    return text.replace(old, new, 1)
