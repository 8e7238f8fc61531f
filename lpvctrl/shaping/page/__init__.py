"""The page in the browser. This folder alone imports Bokeh."""
