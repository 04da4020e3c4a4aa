"""MkDocs hooks that bring the README and the examples into the site.

The manual links to them as files of the repository, so that it reads there too.
"""

import ast
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    """Add the README as the first page, a page for each example, and a list of those."""
    pages = {"index.md": (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")}
    listing = ["# Examples", "", "| script | shows |", "|---|---|"]
    for path in sorted((ROOT / "examples").rglob("*.py")):
        name, source = path.relative_to(ROOT).as_posix(), path.read_text("utf-8")
        summary = (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]
        pages[f"{name}.md"] = f"# {name}\n\n````python\n{source}````\n"
        listing.append(f"| [`{name.removeprefix('examples/')}`]({name}) | {summary} |")
    pages["examples.md"] = "\n".join(listing)
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    """Point the links to the repository's files at those pages. Source files get none."""
    markdown = re.sub(r"\[([^]]+)\]\((?:\.\./)?pyomo_dc/[^)]+\)", r"\1", markdown)
    markdown = markdown.replace("](../README.md", "](index.md")
    return re.sub(r"\]\((?:\.\./)?(examples/[\w/]+\.py)\)", r"](\1.md)", markdown)
