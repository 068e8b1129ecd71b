"""Draws an SVG bar chart whose colours are readable on both light and dark pages."""

from collections.abc import Mapping
from html import escape

WIDTH, NAMES, LONGEST = 640, 104, 470
LINE, BAR, BETWEEN_GROUPS = 20, 14, 14
TEXT, ACCENT, PLAIN = "#747d88", "#2f81f7", "#8c959f"


def draw(caption: str, groups: Mapping[str, Mapping[str, float]], ours: str, limit: str) -> str:
    """Returns the SVG.

    Each group has its own scale. The bar `ours` is coloured, and the bar `limit` is hollow.
    """
    styles = {ours: f'fill="{ACCENT}"', limit: f'fill="none" stroke="{PLAIN}"'}
    parts, y = [], 0
    for title, bars in groups.items():
        y += LINE
        parts.append(f'<text y="{y - 4}" font-weight="600">{escape(title)}</text>')
        for name, value in bars.items():
            y += LINE
            length = max(1, round(LONGEST * value / max(bars.values())))
            style = styles.get(name, f'fill="{PLAIN}"')
            parts += [
                f'<text x="{NAMES - 8}" y="{y - 4}" text-anchor="end">{escape(name)}</text>',
                f'<rect x="{NAMES}" y="{y - BAR - 1}" width="{length}" height="{BAR}" rx="2" {style}/>',
                f'<text x="{NAMES + length + 6}" y="{y - 4}">{value:,.0f}</text>',
            ]
        y += BETWEEN_GROUPS
    parts.append(f'<text y="{y + 12}" font-size="12">{escape(caption)}</text>')
    size = f'width="{WIDTH}" height="{y + LINE}" viewBox="0 0 {WIDTH} {y + LINE}"'
    font = f'font-family="system-ui, sans-serif" font-size="13" fill="{TEXT}"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" role="img" {size} {font}>'
    return "\n".join([opening, f"<title>{escape(caption)}</title>", *parts, "</svg>\n"])
