"""The dashboard in a real browser. A script error or a breach of the security policy fails any test."""

from contextlib import closing

import numpy as np
import pytest
from browser import Browser
from problems import completion, endless
from rest_driver import RestDriver
from selenium.webdriver import Keys

PROBLEM = completion()
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    with closing(Browser(tmp_path_factory.mktemp("chromium"))) as browser:
        yield browser


@pytest.fixture
def page(chromium):
    chromium.resize(1280, 900)
    yield chromium
    assert chromium.complaints() == []
    chromium.driver.get("about:blank")


def choose(page, path, content):
    path.write_bytes(content)
    page.find("input[type=file]").send_keys(str(path))


def inked_pixels(page, selector):
    """For each canvas, how many of its pixels have been drawn on."""
    script = """return [...document.querySelectorAll(arguments[0])].map((canvas) => canvas.getContext("2d")
        .getImageData(0, 0, canvas.width, canvas.height).data
        .filter((byte, k) => k % 4 == 3 && byte).length)"""
    return page.run(script, selector)


def curve(page):
    return page.run("return document.querySelector('.plot canvas')?.toDataURL()")


def iterations(page):
    text = page.run("return document.querySelectorAll('.figures dd')[2]?.textContent") or ""
    return int("0" + "".join(filter(str.isdigit, text)))


def watch_it_grow(page):
    first, count = page.until(lambda: curve(page)), iterations(page)
    page.until(lambda: iterations(page) > count + 5 and curve(page) != first)


def download(page, filename):
    file = page.downloads / filename
    file.unlink(missing_ok=True)
    page.click(filename)
    page.until(
        lambda: file.exists() and file.stat().st_size and not list(page.downloads.glob("*.crdownload"))
    )
    return file


def test_upload_watch_cancel_and_download(page, start_server, tmp_path):
    server = start_server("--workers", 1)
    rest = RestDriver(server)
    page.open(server)
    page.sees("No jobs yet")
    problem, config = endless()
    other = rest.submit(problem, **config)

    choose(page, tmp_path / "ratings.csv", PROBLEM.csv())
    page.sees("60 × 50 · 1,500 entries (50%)")
    page.find("[name=rank]").send_keys("99", Keys.ENTER)
    page.find("[name=rank][aria-invalid]").send_keys(Keys.BACKSPACE * 2, "3", Keys.ENTER)
    page.sees("Next to start")
    page.sees("next to start", within="#jobs")

    page.find(f"#jobs a[href='#/{other}']").click()
    watch_it_grow(page)
    page.click("Cancel job")
    page.sees("Cancelled, with the best estimate so far")
    assert rest.call("GetJob", name=other)["state"] == "JOB_STATE_CANCELLED"

    page.driver.back()
    page.sees("Converged")
    page.until(lambda: inked_pixels(page, ".picture canvas") == [1500, 3000])
    assert PROBLEM.error(np.load(download(page, "factors.npz"))) < 1e-9
    page.until(lambda: len(rest.call("ListDatasets")["datasets"]) == 2)


def test_a_file_is_read_again_and_its_text_stays_text(page, server, tmp_path):
    page.open(server)
    choose(
        page,
        tmp_path / f"{MARKUP}.csv",
        f"user,item,score\n{MARKUP},x,1\n{MARKUP},x,3\nb,y,4\nb,x,5\n".encode(),
    )
    page.sees(MARKUP, within=".notice.error")
    page.find("[name=duplicates]").send_keys("Take the mean")
    page.sees("2 × 2 · 3 entries")
    page.find(".picture canvas").send_keys(Keys.ARROW_UP)
    page.sees(f"2 at {MARKUP}, x")
    page.click("Solve")
    page.sees(f"{MARKUP}.csv", within="#jobs")
    page.find("a.download")
    assert page.find("h1").text == f"{MARKUP}.csv"
    assert not page.all("img[onerror]")


def test_a_dropped_file_is_solved_by_keyboard_at_phone_width(page, server):
    page.resize(360, 740)
    page.open(server)
    page.sees("Drop a file")
    drop = """const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([arguments[0]], "dropped.csv"));
        document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));"""
    page.run(drop, "name,a,b,c,d\nann,1,2,3,4\nbob,2,4,,8\nblank,,,,\ncy,3,,9,12\n")
    page.find(".picture")
    assert page.run("return document.documentElement.scrollWidth <= innerWidth")
    page.until(lambda: page.press(Keys.TAB) or page.driver.switch_to.active_element.text == "Solve")
    page.press(Keys.ENTER)
    page.sees("blank", within=".notice.warning")
    assert page.run("return document.documentElement.scrollWidth <= innerWidth")
    page.click("Jobs")
    page.sees("dropped.csv", within="#jobs")


def test_jobs_are_overlaid_under_a_link(page, start_server):
    server = start_server()
    rest = RestDriver(server)
    for solver in ("risro", "matrix-irls"):
        rest.wait(rest.submit(PROBLEM, solver=solver, rank=3))
    page.open(server)
    page.find("#jobs input")
    for box in page.all("#jobs input"):
        box.click()
    page.click("Compare 2 jobs")
    page.driver.refresh()
    page.until(
        lambda: [name.text for name in page.all(".tall .legend li:has(b) bdi")] == ["matrix-irls", "risro"]
    )
    assert inked_pixels(page, ".tall canvas")[0] > 0
    page.open(server, "jobs/absent")
    page.sees("There is nothing here")


def test_it_asks_for_a_token_and_outlives_a_restart(page, start_server, tmp_path):
    (tmp_path / "tokens").write_text("0123456789abcdef\n")
    server = start_server("--tokens", tmp_path / "tokens")
    problem, config = endless()
    page.open(server, RestDriver(server, token="0123456789abcdef").submit(problem, **config))
    page.sees("This server needs a token")
    page.press("wrong", Keys.ENTER)
    page.sees("does not know that token")
    page.press("0123456789abcdef", Keys.ENTER)
    watch_it_grow(page)

    server.kill()
    page.sees("Reconnecting")
    server.start()
    page.until(lambda: page.find("#connection").text == "")
    page.click("Cancel job")
    assert np.load(download(page, "factors.npz"))["U"].shape[0] == 400
    assert "0123456789abcdef" not in page.driver.current_url


def test_a_page_of_another_origin_cannot_upload(page, server, start_server):
    other = start_server()
    page.devtools("Page.setBypassCSP", enabled=True)
    page.open(server)
    page.driver.execute_async_script(
        "fetch(arguments[0], {method: 'POST', mode: 'no-cors', body: arguments[1]}).finally(arguments[2])",
        f"http://{other.http}/v1/datasets",
        PROBLEM.csv().decode(),
    )
    page.devtools("Page.setBypassCSP", enabled=False)
    page.complaints()
    assert "PERMISSION_DENIED" in other.log()
    assert RestDriver(other).call("ListDatasets")["datasets"] == []
