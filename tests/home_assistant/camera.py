"""The probe with Home Assistant's web pages, and a browser on them. `screenshot` runs it."""

import asyncio
import json
import shutil
import socket
import sys
import time
from pathlib import Path

from homeassistant import auth
from homeassistant.helpers import issue_registry, recorder
from playwright.async_api import async_playwright
from probe import Probe, async_setup_component, parse_arguments

PORT = 18819
URL = f"http://127.0.0.1:{PORT}"


class WebProbe(Probe):
    async def setup_web(self):
        hass = self.hass
        store = Path(hass.config.path(".storage"))
        store.mkdir(exist_ok=True)
        done = ["user", "core_config", "analytics", "integration"]  # so that onboarding never runs
        (store / "onboarding").write_text(
            json.dumps({"version": 4, "key": "onboarding", "data": {"done": done}})
        )
        hass.auth = await auth.auth_manager_from_config(hass, [{"type": "homeassistant"}], [])
        recorder.async_initialize_recorder(hass)
        config = {"http": {"server_host": ["127.0.0.1"], "server_port": PORT}, "recorder": {}}
        for name in ("homeassistant", "http", "recorder", "frontend", "history", "logbook"):
            assert await async_setup_component(hass, name, config), (name, self.trap.records)
        # Newer releases ask the user to confirm a changed address.
        http = sys.modules.get("homeassistant.components.http.config")
        if hasattr(http, "async_get_and_load_store"):
            await (await http.async_get_and_load_store(hass)).async_promote_pending()

    async def log_in(self, page):
        accounts = self.hass.auth
        user = await accounts.async_create_user("Home", group_ids=["system-admin"])
        refresh = await accounts.async_create_refresh_token(user, f"{URL}/")
        tokens = {
            "access_token": accounts.async_create_access_token(refresh),
            "refresh_token": refresh.token,
            "token_type": "Bearer",
            "expires_in": 1800,
            "expires": (time.time() + 1800) * 1000,
            "hassUrl": URL,
            "clientId": f"{URL}/",
        }
        await page.add_init_script(f"localStorage.hassTokens = {json.dumps(json.dumps(tokens))}")


async def photograph(out, size, *probe_arguments):
    outward = [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))]
    assert not outward, "run this through `screenshot`, which leaves it only loopback"
    width, height = map(int, size.split("x"))
    probe = WebProbe(parse_arguments(probe_arguments))
    try:
        await probe.boot()
        await probe.do_settle(quiet=0)
        devices = await probe.do_devices()
        assert devices, "the command announced no device on the broker"
        # Repairs about this bare installation would put a badge in the picture.
        for issue in list(issue_registry.async_get(probe.hass).issues):
            print("repair:", *issue, file=sys.stderr)
            issue_registry.async_delete_issue(probe.hass, *issue)
        async with async_playwright() as playwright:
            browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = await browser.new_page(viewport={"width": width, "height": height}, locale="en-GB")
            await probe.log_in(page)
            for name, device in devices.items():
                await page.goto(f"{URL}/config/devices/device/{device['id']}")
                await page.wait_for_selector("ha-device-entities-card", timeout=60_000)
                await asyncio.sleep(3)  # icons load one by one, and nothing tells when they are done
                await page.screenshot(path=f"{out}/{name}.png")
                print(f"{out}/{name}.png")
            await browser.close()
    finally:
        print(*probe.trap.records, sep="\n", file=sys.stderr)
        await probe.hass.async_stop(force=True)


if __name__ == "__main__":
    asyncio.run(photograph(*sys.argv[1:]))
