"""The colours and style sheets of the page."""

RED = "#c62828"
ORANGE = "#e8710a"
FAINT = "#b0b6bd"

#: The page round the Bokeh document. Its icon is empty, so that the browser asks for none.
TEMPLATE = """
{% block postamble %}
<link rel="icon" href="data:,">
<style>body { background: white; color: #1f2328; font-family: Helvetica, Arial, sans-serif; }</style>
{% endblock %}
"""

#: For every block of text.
TEXT = """
:host { font: 13px Helvetica, Arial, sans-serif; }
.verdict { box-sizing: border-box; height: 72px; overflow-y: auto; padding: 6px 12px; border-radius: 4px;
           border-left: 5px solid #8c959f; background: #f3f4f6; }
.verdict strong { display: block; font-size: 15px; margin-bottom: 2px; }
.verdict.good { border-color: #1a7f37; background: #e6f4ea; }
.verdict.bad { border-color: #c62828; background: #fdecea; }
.failed { color: #c62828; font-weight: bold; }
.hint { color: #57606a; font-size: 12px; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 2px 10px; text-align: right; white-space: nowrap; border-bottom: 1px solid #e5e7eb; }
th:first-child, td:first-child { text-align: left; }
.swatch { display: inline-block; width: 18px; height: 4px; margin-right: 6px; vertical-align: middle; }
summary { cursor: pointer; font-weight: bold; }
"""

#: The frame of one element's controls.
CARD = {"border": "1px solid #d8dce1", "border-radius": "6px", "background": "#fafbfc", "padding": "2px 4px 6px"}

#: For controls that share a narrow row.
COMPACT = """
.bk-input { min-height: 24px; padding: 0 6px; font-size: 12px; }
.bk-btn { padding: 3px 6px; font-size: 12px; }
"""
