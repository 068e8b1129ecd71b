"""An MCP client that is told only the server's URL. It signs the user in, and calls the tool `whoami`."""

import argparse
import asyncio

from mcp import Client
from mcp.client.oauth import BrowserAuth
from mcp.types import TextContent


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("url", help="of the MCP server")
    parser.add_argument(
        "--metadata-url", help="of a Client ID Metadata Document, to use instead of registering"
    )
    arguments = parser.parse_args()

    auth = BrowserAuth("Example MCP client", client_metadata_url=arguments.metadata_url)
    async with Client(arguments.url, auth=auth) as client:
        result = await client.call_tool("whoami")
    for part in result.content:
        if isinstance(part, TextContent):
            print(part.text)


if __name__ == "__main__":
    asyncio.run(main())
