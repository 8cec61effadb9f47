"""Reads a report as a person would: its tables by their headings, and its blocks of code."""

from pathlib import Path

from bs4 import BeautifulSoup


def read_page(path):
    return BeautifulSoup(Path(path).read_text("utf-8"), "html.parser")


def section(page, name):
    return page.find(id=name).parent


def number(text):
    return float(text.replace("−", "-").replace(",", "").removesuffix("%"))


def grid(part, caption):
    """By (row, column), a cell's estimate and then its lines of small print."""
    table = next(h for h in part.find_all("h3") if h.text.startswith(caption)).find_next("table")
    _, *columns = (cell.text for cell in table.thead.find_all("th"))
    return {
        (row.th.text, column): list(cell.strings)
        for row in table.tbody.find_all("tr")
        for column, cell in zip(columns, row.find_all("td"), strict=True)
    }


def code(page):
    return [block.text for block in section(page, "spec").find_all("pre")]
