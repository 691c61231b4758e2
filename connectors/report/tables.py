"""A table of texts on a page."""

from html import escape

from ..notices.words import Grid


def as_html(grid: Grid) -> str:
    def row(tag: str, cells: list[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}' for cell in cells)}"

    body = row("th", grid.headings) + "".join(row("td", cells) for cells in grid.rows)
    return f"<h2>{escape(grid.title)}</h2><div class=scroll><table>{body}</table></div>"
