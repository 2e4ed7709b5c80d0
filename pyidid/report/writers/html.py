"""A document as one self-contained HTML page."""

import base64

from pyidid.report.figures.canvas import png
from pyidid.report.tables.formats import escape, format_table
from pyidid.report.writers.document import Document, Heading, Paragraph, Picture, Table

_DPI = 130
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 56em; margin: 2em auto; padding: 0 1em }
h1 { line-height: 1.2 }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccc; break-after: avoid }
figure { margin: 2em 0; overflow-x: auto; break-inside: avoid }
table { border-collapse: collapse; margin: .5em 0; font-size: 90%; font-variant-numeric: tabular-nums }
thead, tbody { border-block: 1px solid #222 }
th, td { padding: .2em .7em; vertical-align: top }
td:first-child { min-width: 8em }
td + td { white-space: nowrap }
img { max-width: 100%; display: block }
.strong { font-weight: bold; white-space: pre-line }
.bullet { display: list-item; margin: .3em 0 .3em 1.5em }
.warning { border-left: 4px solid #d55e00; padding-left: .6em }
"""


def _block(block: Heading | Paragraph | Table | Picture) -> str:
    if isinstance(block, Heading):
        return f"<h2>{escape(block.text)}</h2>"
    if isinstance(block, Paragraph):
        return f'<p class="{block.kind}">{escape(block.text)}</p>'
    caption = f"<figcaption><b>{block.label}.</b> {escape(block.caption)}</figcaption>"
    if isinstance(block, Table):
        table = format_table(block.frame, "html", digits=block.digits)
        return f"<figure>{caption}{table}<small>{escape(block.note)}</small></figure>"
    encoded, width = base64.b64encode(png(block.figure, _DPI)).decode(), round(96 * block.figure.get_figwidth())
    return f'<figure><img alt="{block.label}" width="{width}" src="data:image/png;base64,{encoded}">{caption}</figure>'


def to_html(document: Document) -> str:
    title, body = escape(document.title), "\n".join(map(_block, document.blocks))
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n<h1>{title}</h1>\n{body}\n</html>\n"
    )
