"""The expansion stage: from a deck's sh or csh to plain pipelines, with no shell involved.

`tokens` cuts the text into commands, and `loops` nests them. The `Interpreter` then walks them as
a shell would. It keeps `Variables` and a `Workspace` of folders and files, has an `Expander` turn
each token into words, and yields the pipelines that a shell would start. It runs and changes
nothing, and knows no step.
"""
