"""Reads the recipes from docs/guides/recipes.md."""

import re

from harness.server import CHECKOUT

ISSUER = "https://id.example.com"


def recipe(title):
    """Returns the code blocks of the section `title`. The first is usually Grantry's config."""
    page = (CHECKOUT / "docs/guides/recipes.md").read_text()
    (section,) = [
        part for part in re.split(r"^##+ ", page, flags=re.MULTILINE) if part.startswith(f"{title}\n")
    ]
    return re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)
