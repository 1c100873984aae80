"""Starts the demo: `make run` in a clone, or run.sh anywhere. docs/demo.md is the tour."""

import os
import sys
import textwrap
from collections.abc import Mapping

from accounts import USERS, add_accounts, curl_example
from launcher import LaunchError
from launcher.envoy_file import render_envoy_file
from launcher.keys import load_secrets
from launcher.options import LOOPBACK, Options, parse_options
from launcher.supervisor import Supervisor, require_free
from pipe_service import create_pipe_service
from pipe_service.directory import Directory
from pipe_service.factors import Factors
from pipe_service.refresh_tokens import RefreshTokens
from web import create_site


def main(options: Options) -> None:
    check_before_starting(options)
    os.umask(0o077)  # The state is keys and tokens.
    options.state.mkdir(parents=True, exist_ok=True)
    secrets = load_secrets(options.state / "secrets.env")
    (options.state / "envoy.yaml").write_text(render_envoy_file(options), encoding="utf-8")

    with Supervisor() as supervisor:
        start_services(supervisor, options, secrets)
        if not options.services_only:
            if options.store == "etcd":
                start_etcd(supervisor, options)
            start_envoy(supervisor, options, secrets)
        print(welcome(options), flush=True)
        supervisor.run_until_stopped()


def check_before_starting(options: Options) -> None:
    needed = ["applications", "pipes"]
    if not options.services_only:
        if not options.module.is_file():
            raise LaunchError(f"no module at {options.module}: `make build` it, or use --module")
        needed = ["gateway", *needed, "admin"]
        if options.store == "etcd":
            needed += ["etcd", "etcd_peers"]
    require_free((name, getattr(options.ports, name)) for name in needed)


def start_services(supervisor: Supervisor, options: Options, secrets: Mapping[str, str]) -> None:
    database = options.state / "pipes.sqlite"
    directory = Directory(database)
    add_accounts(directory)
    pipes = create_pipe_service(
        directory, RefreshTokens(database), Factors(database), secrets["PIPE_TOKEN"]
    )
    supervisor.serve(pipes, options.ports.pipes)
    site = create_site(options.origin, secrets, options.state)
    supervisor.serve(site, options.ports.applications)


def start_etcd(supervisor: Supervisor, options: Options) -> None:
    clients = f"http://{LOOPBACK}:{options.ports.etcd}"
    command = [
        "etcd",
        f"--data-dir={options.state / 'etcd'}",
        f"--listen-client-urls={clients}",
        f"--advertise-client-urls={clients}",
        f"--listen-peer-urls=http://{LOOPBACK}:{options.ports.etcd_peers}",
        "--auto-compaction-retention=5m",
        "--logger=zap",
        "--log-level=error",
    ]
    supervisor.start("etcd", command, env={})
    supervisor.wait_for("etcd", options.ports.etcd, "/health")


def start_envoy(supervisor: Supervisor, options: Options, secrets: Mapping[str, str]) -> None:
    command = [
        options.envoy,
        *("--config-path", str(options.state / "envoy.yaml")),
        *("--concurrency", "2"),
        "--disable-hot-restart",  # It would clash with any other Envoy on this machine.
        *("--log-level", "warn"),
        *("--component-log-level", "wasm:info"),  # Audit events.
        *("--log-format", "[%T %l] %v"),
    ]
    supervisor.start("Envoy", command, env=secrets)
    supervisor.wait_for("Envoy", options.ports.admin, "/ready")


def welcome(options: Options) -> str:
    logins = "\n".join(f"  {f'{u.username} / {u.password}':22}{u.summary}" for u in USERS)
    return f"""
Ready: {options.origin}/

Sign in as:
{logins}

Call the API as a machine:
{textwrap.indent(curl_example(options.origin), "  ")}

Issuer:   {options.origin}/oidc ({options.store} store)
Metrics:  http://{LOOPBACK}:{options.ports.admin}/stats/prometheus?filter=wasmcustom
State:    {options.state}

Audit events follow. Ctrl-C stops everything.
"""


if __name__ == "__main__":
    try:
        main(parse_options())
    except (LaunchError, OSError) as error:
        sys.exit(f"error: {error}")
