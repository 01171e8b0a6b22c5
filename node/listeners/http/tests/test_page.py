"""The status page, in headless Chromium."""

import functools
import http.server
import json
import threading

import pytest
from selenium.webdriver import ActionChains, Keys

from browser import start_browser
from cluster import Cluster, wait_for
from parts import put
from secured import Secrets
from wire import Wire

MARKUP = ["<img src=x onerror=window.injected=1>", "</table><script>window.injected=1</script>",
          '"><svg onload=window.injected=1>', "&lt;b&gt; <b>bold</b>"]


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, node):
        self.driver.get(f"http://{node.http}/")

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def texts(self, selector):
        return self.run("return [...document.querySelectorAll(arguments[0])]"
                        ".filter(node => !node.hidden).map(node => node.textContent)", selector)

    def shows(self, selector, *texts):
        try:
            wait_for(lambda: self.texts(selector) == list(texts), selector)
        except AssertionError:
            assert self.texts(selector) == list(texts)

    def click(self, selector):
        """In one step, since the page may replace the element at any time."""
        wait_for(lambda: self.run("const node = document.querySelector(arguments[0]);"
                                  "node?.click(); return node !== null", selector), selector)

    def type(self, selector, *keys):
        self.driver.find_element("css selector", selector).send_keys(*keys)


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    with start_browser(tmp_path_factory.mktemp("profile")) as started:
        yield started


@pytest.fixture
def page(driver, cluster):
    """The page must raise no exception, and try nothing that its security policy forbids."""
    yield Page(driver)
    driver.get("about:blank")
    assert [line for line in driver.get_log("browser") if line["source"] != "network"] == []


def test_the_page_follows_a_failover(cluster, leader, page):
    def role(node):
        return f'#members [data-id="{node.id}"] .role'

    page.open(leader)
    page.shows("#health", "Healthy")
    page.shows(role(leader), "leader")
    page.shows("#members .lag b", "0", "0", "0")
    watcher, other = cluster.followers()
    watcher.ok("put", key="before", value=1)
    page.shows("#keys td:first-child", "before")
    own_tab = page.driver.current_window_handle
    page.driver.switch_to.new_window("window")
    page.open(watcher)
    page.shows(role(leader), "leader")

    leader.kill()
    successor = cluster.leader()
    successor.ok("put", key="since", value=2)
    page.shows(role(successor), "leader")
    page.shows(role(leader), "unreachable")
    page.shows(f'#members [data-id="{leader.id}"] .lag b', "unknown")
    page.shows(f'#members [data-id="{other.id}"] .lag b', "0")
    page.shows("#health", "1 of 3 unreachable")
    page.shows("#commits .election", f"node {successor.id} elected")
    page.shows("#keys td:first-child", "before", "since")
    other.kill()
    page.shows("#health", "No leader")
    page.type("#prefix", "s")
    page.shows("#keys td:first-child", "since")

    page.driver.close()
    page.driver.switch_to.window(own_tab)
    page.shows("#health", "Not answering")
    links = page.run("return [...document.querySelectorAll('#outage a')].map(link => link.host)")
    assert links == [watcher.http, other.http]
    cluster.start()
    page.shows("#health", "Healthy")
    page.shows("#outage")
    page.shows("#keys td:first-child", "before", "since")


def test_the_page_guesses_no_role_while_there_is_no_leader(make_cluster, page):
    first, second, *others = make_cluster(size=4).nodes
    for node in others:
        node.kill()
    page.open(first)
    page.shows("#health", "No leader")
    page.shows(f'#members [data-id="{second.id}"] .role', "unknown")


def test_keys_values_and_pins_full_of_html_stay_text(leader, page):
    markup = sorted(MARKUP)
    leader.ok("commit", writes=[put(text, {text: text}) for text in markup])
    leader.ok("pin_create", name=markup[0])
    page.open(leader)
    page.shows("#keys td:first-child", *markup)
    page.shows("#keys td:nth-child(2)",
               *[json.dumps({text: text}, separators=(",", ":")) for text in markup])
    page.shows("#pins button", markup[0])
    for place, text in enumerate(markup, 1):
        page.click(f"#keys tr:nth-child({place}) button")
        page.shows("#entry h3", text)
        page.shows("#entry pre", json.dumps({text: text}, indent=2))
    page.type("#prefix", "<img")
    page.shows("#keys td:first-child", MARKUP[0])
    assert page.texts("#history :is(img, script, svg)") == []
    assert page.run("return window.injected") is None
    loaded = page.run("return performance.getEntriesByType('resource').map(each => each.name)")
    own = (f"http://{leader.http}/page/", f"http://{leader.http}/v1/")
    assert loaded and all(address.startswith(own) for address in loaded)


def test_awkward_keys_and_numbers_are_shown_as_they_are(leader, page):
    leader.ok("commit", writes=[put("a\n\u202eb", [2**64 - 1, 1.0]), put(b"z\xff", b"\0")])
    page.open(leader)
    page.shows("#keys td:nth-child(-n+2)",
               r"a\u000a\u202eb", "[18446744073709551615,1.0]", r"z\xff", '{"$base64":"AA=="}')
    page.click("#keys tr:last-child button")
    page.shows("#entry h3", r"z\xff")


def test_values_that_only_messagepack_can_say_are_shown(leader, web, page):
    values = ['{"$ext":[-2,"AA=="]}', '{"$ext":[-1,"AA=="]}', '{"$float":"nan"}', "-0.0",
              '{"$map":[[[1],1],[{"a":1},2],[null,3],["x",4],["x",5]]}',
              '{"__proto__":{"a":1},"toJSON":1,"rawJSON":"2"}', "[" * 24 + "]" * 24]
    for place, value in enumerate(values):
        web("PUT", f"/v1/kv/{place}", value, Content_Type="application/json").ok()
    page.open(leader)
    page.shows("#keys td:nth-child(2)", *values)


def test_the_slider_shows_the_data_as_it_was(leader, page):
    first = leader.ok("put", key="a", value="first")["commit"]
    leader.ok("commit", writes=[put("a", "second"), put("b", "new")])
    head = leader.ok("delete", key="a")["commit"]
    wait_for(lambda: leader.ok("vacuum", to=first)["horizon"] == first, "the horizon to move")
    pin = leader.ok("begin", at=first + 1)["pin"]
    cells = "#keys td:nth-child(-n+2)"
    page.open(leader)
    page.shows("#timeline .ends b", f"{first:,}", f"{head:,}")
    page.shows(cells, "b", '"new"')

    slider = page.driver.find_element("id", "slider")
    half = slider.size["width"] // 2 - 5
    ActionChains(page.driver).move_to_element_with_offset(slider, half, 0).click_and_hold() \
        .move_by_offset(-2 * half, 0).release().perform()
    page.shows(cells, "a", '"first"')
    leader.ok("put", key="c", value="later")
    page.shows("#head b", f"{head + 1:,}")
    page.shows(cells, "a", '"first"')
    page.type("#slider", Keys.RIGHT, Keys.RIGHT)
    page.shows(cells, "b", '"new"')
    page.click("#pins .reader button")
    page.shows(cells, "a", '"second"', "b", '"new"')
    page.click("#keys tr:first-child button")
    page.shows("#entry li span", '"second"', '"first"')
    page.click("#entry li:last-child button")
    page.shows("#entry pre", '"first"')
    page.click("#live")
    page.shows(cells, "b", '"new"', "c", '"later"')
    leader.ok("release", pin=pin)


def test_the_plots_and_the_list_keep_up_with_writes(leader, page):
    page.open(leader)
    written = []

    def plotted():
        written.append(leader.ok("put", key=f"k{len(written):05}", value=1))
        legends = page.texts(".legend b")
        return len(written) > 50 and len(legends) == 4 and not {"0", "–"} & set(legends)

    wait_for(plotted, "every line to have a point")
    assert len(page.texts(".plot .line")) >= 4
    page.shows("#more", "Show more")
    assert len(page.texts("#keys tbody tr")) == 50
    page.click("#more")
    wait_for(lambda: len(page.texts("#keys tbody tr")) == min(100, len(written)), "more keys")


def test_a_page_of_another_origin_cannot_write_through_the_browser(leader, page, tmp_path):
    (tmp_path / "index.html").write_text("<!doctype html><title>Elsewhere</title>")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as elsewhere:
        threading.Thread(target=elsewhere.serve_forever, daemon=True).start()
        page.driver.get(f"http://127.0.0.1:{elsewhere.server_port}/")
        elsewhere.shutdown()
    # A form needs nobody's consent, and this one's body is {"key": "a", "value": "="}.
    page.run("""document.body.innerHTML = `<form method=post enctype=text/plain>
                    <input name='{"key": "a", "value": "' value='"}'></form>`;
                document.forms[0].action = arguments[0];
                document.forms[0].submit()""", f"http://{leader.http}/v1/put")
    wait_for(lambda: "another origin" in page.driver.page_source, "the refusal")
    assert leader.ok("get", key="a")["entry"] is None


def test_the_page_asks_for_a_token_and_keeps_it_out_of_urls(page, tmp_path):
    secrets = Secrets(tmp_path)
    guarded = Cluster(tmp_path, size=1, flags=[f"--auth-tokens={secrets.file}"])
    node, = guarded.nodes
    node.connect = lambda: Wire(node.client_port, token=secrets.tokens["admin"])
    with guarded:
        node.ok("commit", writes=[put("ours/a", 1), put("theirs/a", 1)])
        page.open(node)
        page.shows("#sign-in span", "This node needs a token.")
        page.type("#token", "tide_wrong", Keys.ENTER)
        page.shows("#sign-in span", "This node does not accept that token.")
        page.type("#token", secrets.tokens["ours"], Keys.ENTER)
        page.shows("#health", "Healthy")
        page.shows("#sign-in")
        wait_for(lambda: "prefixes" in page.texts("#keys-note")[0], "the refusal of all keys")
        page.type("#prefix", "ours/")
        page.shows("#keys td:first-child", "ours/a")
        urls = page.run("return performance.getEntries().map(entry => entry.name)")
        assert any("v1/scan" in url for url in urls) and not any("tide_" in url for url in urls)
