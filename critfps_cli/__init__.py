"""The command line: one thin module a command.

Commands import their work inside the function, so that `--help` is quick and a light install runs.
"""
