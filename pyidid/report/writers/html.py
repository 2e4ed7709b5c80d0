"""A document as one self-contained HTML page."""

import base64

from pyidid.report.figures.canvas import png
from pyidid.report.tables.formats import escape, format_table
from pyidid.report.writers.document import Document, Heading, Paragraph, Picture, Table, marked_pieces

_DPI = 130
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 56em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 160%; line-height: 1.2 }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccc; break-after: avoid }
figure { margin: 2em 0; overflow-x: auto; break-inside: avoid }
table { border-collapse: collapse; margin: .5em 0; font-size: 90%; font-variant-numeric: tabular-nums }
thead, tbody { border-block: 1px solid #222 }
th, td { padding: .2em .7em; vertical-align: top }
td:first-child { min-width: 11em }
td + td { white-space: nowrap }
.prose td, .prose th { white-space: normal; text-align: left !important; padding-block: .4em }
.prose td + td { width: 42% }
.prose tr + tr { border-top: 1px solid #ddd }
img { max-width: 100%; display: block; margin-bottom: .6em }
.strong { font-weight: bold; white-space: pre-line }
.bullet { display: list-item; margin: .3em 0 .3em 1.5em }
.warning { border-left: 4px solid #d55e00; padding-left: .6em }
"""


def _marked(escaped: str) -> str:
    return "".join(f"<mark>{piece}</mark>" if marked else piece for piece, marked in marked_pieces(escaped))


def _block(block: Heading | Paragraph | Table | Picture) -> str:
    if isinstance(block, Heading):
        return f"<h2>{escape(block.text)}</h2>"
    if isinstance(block, Paragraph):
        lead = f"<b>{escape(block.lead)}</b>" if block.lead else ""
        return f'<p class="{block.kind}">{lead}{_marked(escape(block.text))}</p>'
    caption = f"<figcaption><b>{block.label}.</b> {_marked(escape(block.caption))}</figcaption>"
    if isinstance(block, Table):
        table = format_table(block.frame, "html", digits=block.digits)
        if block.prose:
            table = f'<div class="prose">{_marked(table)}</div>'
        return f"<figure>{caption}{table}<small>{escape(block.note)}</small></figure>"
    encoded, width = base64.b64encode(png(block.figure, _DPI)).decode(), round(96 * block.figure.get_figwidth())
    image = f'<img alt="{escape(block.caption)}" width="{width}" src="data:image/png;base64,{encoded}">'
    return f"<figure>{image}{caption}</figure>"


def to_html(document: Document) -> str:
    title, body = escape(document.title), "\n".join(map(_block, document.blocks))
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n<h1>{title}</h1>\n{body}\n</html>\n"
    )
