"""The README is the home page, and the tables under its heading "Manual" are the site's navigation."""

import re
import shutil

from sphinx.application import Sphinx


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    manual = source[0].partition("\n## Manual\n")[2].partition("\n## ")[0]
    for part in manual.split("\n### ")[1:]:
        title, _, table = part.partition("\n")
        entries = [f"{name} <{path}>" for name, path in re.findall(r"^\| \[(.+?)\]\((.+?)\)", table, re.M)]
        if title == "Reference":
            entries.insert(0, "docs/reference/index")
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {title}", *entries, "```\n"])


def add_index_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index_page)
