"""OpenQuake's source models and their logic trees, in NRML 0.4 and 0.5.

`document.py` parses, `tree.py` finds the files and the paths, `sources.py` reads each file's sources, and `parts.py`
turns those within range of a site into ruptures. What cannot be used is kept as a source's `problem`, and stops a job
only if that source is within range.
"""
