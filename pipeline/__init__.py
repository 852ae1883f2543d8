"""Images in, table of chondrules out.

The supported ways in are the ``chondro`` command and the ``stereology`` package; the modules here are internal.
"""

__version__ = "0.1.0"
