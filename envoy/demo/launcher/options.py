"""The command line."""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

DEMO = Path(__file__).resolve().parent.parent
LOOPBACK = "127.0.0.1"
MODULE = "envoy_oidc_provider.wasm"


class Ports(NamedTuple):
    gateway: int
    applications: int
    pipes: int
    admin: int
    etcd: int
    etcd_peers: int

    @classmethod
    def starting_at(cls, first: int) -> "Ports":
        return cls(*range(first, first + len(cls._fields)))


# Those that envoy.yaml is written with.
DEFAULT_PORTS = Ports.starting_at(10000)


@dataclass(frozen=True)
class Options:
    envoy: str
    module: Path
    ports: Ports
    listen: str
    store: str
    state: Path
    services_only: bool

    @property
    def origin(self) -> str:
        return f"http://localhost:{self.ports.gateway}"


def parse_options() -> Options:
    parser = argparse.ArgumentParser(
        prog="demo",
        description="Runs the provider in Envoy, with a pipe service, two applications and an API.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("--port", dest="ports", metavar="N", type=_ports, default="10000", help="the first of six")
    add("--store", choices=["embedded", "etcd"], default="embedded", help="the provider's store")
    add("--state", metavar="DIR", type=Path, default=DEMO / ".state", help="for keys and data")
    add("--envoy", metavar="FILE", default="envoy", help="the Envoy to run")
    add("--module", metavar="FILE", type=Path, default=_nearest_module(), help="the filter")
    add("--listen", metavar="ADDRESS", default=LOOPBACK, help="where Envoy listens")
    add(
        "--services-only",
        action="store_true",
        help="start neither Envoy nor etcd: write envoy.yaml and secrets.env to DIR for them",
    )
    return Options(**vars(parser.parse_args()))


def _ports(text: str) -> Ports:
    highest = 2**16 - len(Ports._fields)
    if not (text.isdecimal() and 1024 <= int(text) <= highest):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 1024 to {highest}")
    return Ports.starting_at(int(text))


def _nearest_module() -> Path:
    """Where a release archive has it, or else where `make build` puts it."""
    top = DEMO.parent.parent
    released = (folder / MODULE for folder in (DEMO.parent, top))
    return next((path for path in released if path.is_file()), top / "dist" / MODULE)
