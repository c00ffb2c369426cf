"""The geometry of each plot. `templates/_plots.html` draws it as SVG."""
