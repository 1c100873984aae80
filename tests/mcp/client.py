"""The official Python SDK as an MCP client, driven by python.mjs through stdin and stdout.

Each line in is a server's URL, whose tool it calls. Each line out is JSON: a URL to `open` in a
browser, to which the answer is the callback's URL, or a tool's `result`.
"""

import asyncio
import json
import sys
from urllib.parse import parse_qsl, urlsplit

import httpx2
from mcp import Client
from mcp.client.auth import OAuthClientProvider
from mcp.client.streamable_http import streamable_http_client
from mcp.shared.auth import (
    AuthorizationCodeResult,
    OAuthClientInformationFull,
    OAuthClientMetadata,
    OAuthToken,
)


class Storage:
    tokens: OAuthToken | None = None
    client: OAuthClientInformationFull | None = None

    async def get_tokens(self) -> OAuthToken | None:
        return self.tokens

    async def set_tokens(self, tokens: OAuthToken) -> None:
        self.tokens = tokens

    async def get_client_info(self) -> OAuthClientInformationFull | None:
        return self.client

    async def set_client_info(self, client_info: OAuthClientInformationFull) -> None:
        self.client = client_info


def say(**members: object) -> None:
    print(json.dumps(members), flush=True)


async def hear() -> str:
    return (await asyncio.to_thread(sys.stdin.readline)).strip()


async def open_browser(url: str) -> None:
    say(open=url)


async def await_callback() -> AuthorizationCodeResult:
    return AuthorizationCodeResult(**dict(parse_qsl(urlsplit(await hear()).query)))


async def main(server: str, redirect_uri: str, document: str | None = None) -> None:
    storage = Storage()
    metadata = OAuthClientMetadata(client_name="Agent", redirect_uris=[redirect_uri])
    auth = OAuthClientProvider(server, metadata, storage, open_browser, await_callback, document)
    async with httpx2.AsyncClient(auth=auth, trust_env=False, timeout=60) as http:
        while url := await hear():
            async with Client(streamable_http_client(url, http_client=http)) as client:
                result = await client.call_tool("whoami", {})
            say(
                result=result.content[0].text,
                client_id=storage.client.client_id,
                client_secret=storage.client.client_secret,
                access_token=storage.tokens.access_token,
            )


asyncio.run(main(*sys.argv[1:]))
