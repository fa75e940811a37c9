"""Using the page of `label` as a person does."""

from playwright.sync_api import expect


def opened(page, name=None):
    """The name of the image on the stage, once it is there."""
    expect(page.locator("#sheet-pictures img")).to_be_visible()
    if name:
        expect(page.locator("#image-name")).to_have_text(name)
    return page.inner_text("#image-name")


def on_screen(page, x, y):
    sheet = page.locator("#sheet").bounding_box()
    scale = sheet["width"] / float(page.get_attribute("#sheet-marks", "viewBox").split()[2])
    return sheet["x"] + scale * x, sheet["y"] + scale * y


def click(page, x, y, key=None, **options):
    if key:
        page.keyboard.down(key)
    page.mouse.click(*on_screen(page, x, y), **options)
    if key:
        page.keyboard.up(key)


def drag(page, box):
    page.mouse.move(*on_screen(page, *box[:2]))
    page.mouse.down()
    page.mouse.move(*on_screen(page, *box[2:]), steps=2)
    page.mouse.up()


def draw(page, box, name=None):
    page.keyboard.press("Escape")
    drag(page, box)
    if name:
        page.focus("#box-name")
        page.keyboard.type(name)
        page.keyboard.press("Enter")
    elif page.locator("#box-name:focus").count():
        page.keyboard.press("Escape")


def saved(page):
    expect(page.locator("#saved")).to_have_text("Saved")


def turn_page(page, key="Enter"):
    before = opened(page)
    page.keyboard.press(key)
    expect(page.locator("#image-name")).not_to_have_text(before)
    return opened(page)


def loaded_crops(page, count):
    expect(page.locator("#crops .cell")).to_have_count(count)
    page.evaluate("Promise.all([...document.querySelectorAll('#crops img')].map((each) => each.decode()))")
    return page.locator("#crops .cell")


def exported(page, format):
    """The place that the page names."""
    page.click("nav >> text=Export")
    page.select_option("#export-format", format)
    page.click("#start-export")
    place = page.locator("#export-state code", has_text=f"{format}-")
    expect(place).to_be_visible()
    return place.inner_text()
