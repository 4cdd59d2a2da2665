"""One HTTP request to a configured server, with a bound on the size of its answer."""

import httpx


class UnusableError(Exception):
    """A server's answer is not what was asked for."""


async def exchange(
    transport: httpx.AsyncBaseTransport, request: httpx.Request, most_bytes: int
) -> tuple[int, bytes]:
    """Unlike a client, a bare transport has no redirects, proxies, cookies or logging of URLs."""
    response, data = await transport.handle_async_request(request), b""
    try:
        async for chunk in response.aiter_raw():
            if len(data := data + chunk) > most_bytes:
                raise UnusableError("its answer is larger than limits.xml_bytes")
    finally:
        await response.aclose()
    return response.status_code, data
