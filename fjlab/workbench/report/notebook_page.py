"""An executed notebook as HTML with no scripts: its mathematics is drawn ahead of time as SVG."""

import html
import re
import warnings
from collections.abc import Collection
from typing import Any
from xml.etree import ElementTree

import ziamath
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode
from pygments.formatters import HtmlFormatter

_SIZE = 17  # as large as the text's 16 px looks
_HEADING = re.compile(r"^#+ +(.+)", re.MULTILINE)
HIGHLIGHTING = HtmlFormatter(style="default", nobackground=True).get_style_defs(".highlight")


def _drawn(latex: str, inline: bool) -> str:
    label = html.escape(latex.strip())
    try:
        formula = ziamath.Latex(" ".join(latex.split()), size=_SIZE, inline=inline)
        svg = formula.svgxml()
    except Exception as error:  # the converter has no common base for what it raises
        warnings.warn(f"could not draw the formula {latex!r}: {error!r}", stacklevel=1)
        return f'<code class="undrawn">{label}</code>'
    # Sized in ems, a formula grows with the heading that it stands in.
    _, top, width, height = (float(part) / 16 for part in svg.attrib["viewBox"].split())
    svg.attrib.update(width=f"{width:.3f}em", height=f"{height:.3f}em")
    svg.set("style", f"vertical-align: {-(top + height):.3f}em")
    kind, picture = "math" if inline else "math display", ElementTree.tostring(svg, "unicode")
    return f'<span class="{kind}" role="img" aria-label="{label}">{picture}</span>'


class _Renderer(IPythonRenderer):
    pages: Collection[str] = ()

    def inline_math(self, body: str) -> str:
        return _drawn(body, inline=True)

    def block_math(self, body: str) -> str:
        return _drawn(body, inline=False)

    def latex_environment(self, name: str, body: str) -> str:
        return _drawn(f"\\begin{{{name}}}{body}\\end{{{name}}}", inline=False)

    def link(self, text: str, url: str, title: str | None = None) -> str:
        """Links to other notebooks lead to their pages; other files are not in the report."""
        if "://" in url or url.startswith("#"):
            return super().link(text, url, title)
        if (name := url.removesuffix(".ipynb")) in self.pages:
            return super().link(text, f"{name}.html", title)
        return text


def notebook_html(notebook: NotebookNode, pages: Collection[str]) -> str:
    """The notebook's cells. `pages` are the notebooks that have a page beside this one."""

    class Exporter(HTMLExporter):
        def markdown2html(self, source: str) -> str:
            renderer = _Renderer(escape=False, exclude_anchor_links=True)
            renderer.pages = pages
            text = MarkdownWithMath(renderer=renderer).render(source)
            # Punctuation goes inside the formula's span, or it could start the next line.
            return re.sub(r"</svg></span>([.,;:?)]+)", r"</svg>\1</span>", text)

    section = ""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [_still(output) for output in cell.outputs]
            cell.metadata.setdefault("alt", f"Figure: {section}")
        else:
            section = [section, *_HEADING.findall(cell.source)][-1]
    exporter = Exporter(
        template_name="basic", exclude_input_prompt=True, exclude_output_prompt=True
    )
    return exporter.from_notebook_node(notebook)[0]


def _still(output: Any) -> Any:
    """What a page without scripts can show of an output."""
    data = output.get("data", {})
    data.pop("application/javascript", None)
    if "application/vnd.jupyter.widget-view+json" in data:
        output["data"] = {"text/html": "<p><em>Sliders appear here in JupyterLab.</em></p>"}
    elif "text/latex" in data and "text/html" not in data:
        output["data"] = {"text/html": _drawn(data["text/latex"].strip().strip("$"), inline=False)}
    return output
