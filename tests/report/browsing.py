"""Using a report in Chromium as a person does: its tabs, its editor, its downloads and its commands."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path

import pytest
from playwright.sync_api import BrowserContext, Page, expect

from tests.running import wait_until
from uod_ray.cli import main
from uod_ray.evaluation.truth import read_truth
from uod_ray.report import write_report


@dataclass
class Session:
    """One test's use of the browser. `problems` are console messages, and requests beyond `folder`."""

    context: BrowserContext
    downloads: Path
    folder: Path
    problems: list = field(default_factory=list)
    page: Page = None

    def __call__(self, results, fragment=""):
        """Write the report, and open it in the first tab."""
        return self.visit(Path(write_report(results).uri), fragment)

    def visit(self, report, fragment=""):
        self.page = self.page or self._new_page()
        self.page.goto("about:blank")
        self.page.goto(report.as_uri() + fragment)
        return drawn(self.page)

    def tab(self, fragment=""):
        page = self._new_page()
        page.goto(self.page.url.partition("#")[0] + fragment)
        return drawn(page)

    def save(self, page, button):
        """Press a button, and return the file that the browser has put into its download folder."""
        return self.saved_by(page.get_by_role("button", name=button).click)

    def saved_by(self, action):
        before = set(self.downloads.iterdir())
        action()

        def finished():
            self.page.wait_for_timeout(10)  # lets Playwright answer a dialog
            new = set(self.downloads.iterdir()) - before
            return all(file.suffix in (".csv", ".json") for file in new) and new

        [file] = wait_until(finished, seconds=60)
        return file

    def run(self, words):
        """The exit status of a command, run in the download folder."""
        with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
            patch.chdir(self.downloads)
            main(words[1:])
        return stop.value.code

    def _new_page(self):
        def note(url, problem):
            # A run that no job of this release has touched has no job.js.
            if not url.endswith("/job.js"):
                self.problems.append(problem)

        page, own = self.context.new_page(), f"{self.folder.as_uri()}/"
        page.on("console", lambda message: note(message.location["url"], message.text))
        page.on("pageerror", self.problems.append)
        # A picture that is still loading when its view goes is called off, which is no fault.
        page.on(
            "requestfailed", lambda request: "ABORTED" in request.failure or note(request.url, request.url)
        )
        page.on("request", lambda request: request.url.startswith(own) or self.problems.append(request.url))
        return page


def drawn(page):
    page.wait_for_selector("main[aria-busy=false], main:not([aria-busy]) .group")
    return page


def go_to(page, view):
    link = page.get_by_role("navigation").get_by_role("link", name=view)
    link.click()
    expect(link).to_have_attribute("aria-current", "page")
    return drawn(page)


def words(page, selector):
    return shlex.split(page.locator(selector).text_content())


def after(flag, command):
    return command[command.index(flag) + 1]


def titles(locator):
    return locator.evaluate_all("nodes => nodes.map(node => node.title)")


def taught(file, run):
    """Each example's (class, box) pairs."""
    labels = read_truth(file, run).labels
    return {image: [(label.name, tuple(label.box)) for label in found] for image, found in labels.items()}


@dataclass
class Editor:
    """Works the mouse in the pixels of the upright, full-size image."""

    page: Page
    size: tuple[int, int] = (800, 400)

    def open(self, name):
        go_to(self.page, "Label").locator("#label-view").get_by_title(name, exact=True).click()
        expect(self.page.get_by_role("dialog", name=name)).to_be_visible()
        return self

    def point(self, x, y):
        sheet = self.page.locator("#sheet").bounding_box()
        self.page.mouse.move(
            sheet["x"] + x * sheet["width"] / self.size[0], sheet["y"] + y * sheet["height"] / self.size[1]
        )

    def drag(self, x0, y0, x1, y1, button="left"):
        self.point(x0, y0)
        self.page.mouse.down(button=button)
        self.point(x1, y1)
        self.page.mouse.up(button=button)

    def click(self, x, y):
        self.drag(x, y, x, y)

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def name(self, name):
        self.press("n")
        self.page.keyboard.insert_text(name)
        self.press("Enter")

    def names(self):
        return self.page.locator(".drawn bdi").all_text_contents()

    def close(self, done=False):
        if done:
            self.page.get_by_label("Done", exact=True).check()
        self.page.locator("#editor-close").click()

    def save(self, session) -> Path:
        """Save the examples, and return the file that the page's command reads."""
        if self.page.locator("#editor").is_visible():
            self.page.get_by_role("link", name="Save and learn").click()
        else:
            go_to(self.page, "Label")
        session.save(self.page, "Save examples")
        return session.downloads / after("--examples", words(self.page, "#learn-command"))
